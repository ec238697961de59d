"""The built-in problems, which `registry.py` lists.

A problem is the module `riskenvs.problems.<name>`, which defines the class `<Name>Env`. It may be
one file, or a folder that also has a `model.py` and a `picture.py`. Specs and pickles name the
class, and that name is the same in both forms.
"""
