"""A problem file's `[[sites]]`."""

from fddc_jax.constants import require_lunar
from fddc_jax.errors import InputError
from fddc_jax.io import problem_fields as fields
from fddc_jax.sites import LIMITS_DEG, NEEDS_EPOCH, Site, distinct


def read_sites(field: fields.Field | None, has_epoch: bool = True) -> tuple[Site, ...]:
    if field is None:
        return ()
    readers = {"name": fields.text, **dict.fromkeys(LIMITS_DEG, fields.quantity("angle"))}
    tables = field.items("Write [[sites]], in double brackets, above each site.")
    sites = [Site(**table.table(readers, "name", "latitude", "longitude")) for table in tables]
    if sites:
        require_lunar(field.constants, "sites lie on the Moon, and suit", "Drop them.")
    if sites and not has_epoch:
        raise InputError(NEEDS_EPOCH)
    return distinct(sites)
