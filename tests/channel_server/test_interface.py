import ast
import doctest
import inspect

from channel_server.channels import interface


def test_the_example_under_the_channel_alias_runs():
    """Doctest does not collect the docstring of a type alias, which is no attribute of it."""
    alias, docstring = ast.parse(inspect.getsource(interface)).body[-2:]
    assert ast.unparse(alias).startswith("Channel = ")
    example = doctest.DocTestParser().get_doctest(docstring.value.value, {}, "Channel", None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
