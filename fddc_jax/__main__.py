from fddc_jax.cli.main import console

console()
