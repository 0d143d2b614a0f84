"""Vector fields behind one small interface, `model.Model`, and their forces.

Of the other packages it imports only `runtime` and `ephemeris_cache`. They in turn ask
`interface` for whatever a model does not make public.
"""
