"""An answer's derivative, by the implicit function theorem. `rule` is the way in.

With fewer targets than unknowns there is a whole family of answers. `single` and `multiple` each
say which of them they differentiate.
"""
