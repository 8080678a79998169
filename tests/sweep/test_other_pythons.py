"""A job or a worker may have another Python than its driver. These imitate how Python 3.12.1 treats f-strings."""

import ast

from shrinkcube.catalog import builtin
from shrinkcube.fitting import recipe
from shrinkcube.sources import meaning
from shrinkcube.sweep import fingerprint


def test_a_fingerprint_does_not_depend_on_how_python_writes_code_back(monkeypatch):
    def of_bayes():
        fingerprint._statements.cache_clear()
        return fingerprint.code_fingerprint(builtin().study("bayes_rate"), "bayes", [])

    usual, unparse = of_bayes(), ast.unparse
    monkeypatch.setattr(ast, "unparse", lambda node: unparse(node).replace("'r'", '"r"'))
    assert of_bayes() == usual
    monkeypatch.setattr(ast, "unparse", lambda node: unparse(node).replace("'r'", '"s"'))
    assert of_bayes() != usual
    fingerprint._statements.cache_clear()


def test_an_empty_part_of_an_f_string_means_nothing_but_an_empty_string_does(monkeypatch):
    usual, tree = meaning(b"a = f'{x:{width}}'"), ast.parse("a = f'{x:{width}}'")
    assert meaning(b"a = ['']") != meaning(b"a = []")
    tree.body[0].value.values[0].format_spec.values.append(ast.Constant(""))
    with monkeypatch.context() as patch:
        patch.setattr(ast, "parse", lambda source: tree)
        assert meaning(b"a = f'{x:{width}}'  # as Python 3.12.1 parses it") == usual


def test_a_fits_recipe_does_not_depend_on_the_quotes_inside_an_f_string(monkeypatch):
    def text(key):
        return recipe._statement(
            ast.parse(f"""def fit(x): raise ValueError(f"{{x['{key}']}}")""").body[0], set()
        ).text

    usual, unparse = text("a"), ast.unparse
    assert usual != text("b")
    monkeypatch.setattr(ast, "unparse", lambda node: unparse(node).translate(str.maketrans("'\"", "\"'")))
    assert text("a") == usual
