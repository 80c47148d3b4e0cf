"""The functional forms of the age-structured model, with a module for each process.

A form is a small class with its equation, its parameters and its function. Each process has one
table of its forms, by the name that users write, and the first is the default. The settings take
their keys from these tables, and the model looks each form up in them. So a new form is one class,
and one line of its table.

Loading a project's settings imports these modules, so none may import JAX at its top: a form does
its arithmetic with `xp`, which is NumPy or `jax.numpy`.
"""
