"""The public names, the direction of imports, and the documents that show code."""

import ast
import importlib
import inspect
import json
import pickle
import re
import subprocess
import sys
import textwrap
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import mne_sound
from mne_sound.commands import make_parser

ROOT = Path(__file__).parents[1]
PINNED = Path(__file__).parent / "data" / "public_api.json"
MODULES = [
    "mne_sound",
    *(
        f"mne_sound.{name}"
        for name in (
            "measures",
            "pipelines",
            "preprocessing",
            "realtime",
            "recordings",
            "simulation",
            "stats",
            "study",
        )
    ),
]
LAYERS = [
    {"viz"},
    {"_algorithms"},
    {"_containers"},
    {"head"},
    {"_storage"},
    {"_steps"},
    {"simulation", "measures"},
    {"cleaners"},
    {"preprocessing"},
    {"quality"},
    {"diagnostics", "realtime"},
    {"assessment"},
    {"report", "stats"},
    {"pipelines", "recordings"},
    {"study"},
    {"commands"},
]


def public_objects():
    modules = map(importlib.import_module, MODULES)
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in modules
        for name in module.__all__
    }


def arguments(function):
    """Describe each parameter; those that are passed by position come with their place."""
    return [
        f"{place if one.kind == one.POSITIONAL_OR_KEYWORD else one.kind.name.lower()}: {one.name}"
        + (f"={one.default!r}" if one.default is not one.empty else "")
        for place, one in enumerate(inspect.signature(function).parameters.values())
    ]


def public_api():
    api = {}
    for name, thing in public_objects().items():
        api[name] = arguments(thing) if callable(thing) else []
        for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else []:
            function = value.fget if isinstance(value, property) else value
            if not member.startswith("_") and getattr(function, "__module__", "").startswith(
                "mne_sound"
            ):
                api[f"{name}.{member}"] = arguments(function) if inspect.isfunction(value) else []
    (commands,) = make_parser()._subparsers._group_actions
    for name, parser in commands.choices.items():
        api[f"mne-sound {name}"] = [
            flag for action in parser._actions for flag in action.option_strings
        ]
    return api


def test_released_names_signatures_and_flags_are_kept():
    api, pinned = public_api(), json.loads(PINNED.read_text(encoding="utf-8"))
    assert [
        (name, one)
        for name, parts in pinned.items()
        for one in parts
        if one not in api.get(name, [])
    ] == []
    assert api == pinned, "To record additions, run python tests/test_structure.py."


def test_every_released_import_path_works():
    released = json.loads((PINNED.parent / "released_paths.json").read_text(encoding="utf-8"))
    for path, names in released.items():
        module = importlib.import_module(path)
        assert [name for name in names if not hasattr(module, name)] == [], path
    assert mne_sound.pipelines.clean_files is mne_sound.study.clean_files
    assert mne_sound.pipelines.batch.Outcome is mne_sound.study.Outcome
    exec("from mne_sound.preprocessing.mains import *", names := {})
    assert names["LineNoiseRemover"] is mne_sound.preprocessing.LineNoiseRemover
    with pytest.raises(ImportError):
        from mne_sound.pipelines.batch import no_such_name  # noqa: F401


def test_a_pickle_that_names_a_released_module_opens():
    step = mne_sound.preprocessing.Filter(1, 40)
    del step.order
    text = pickle.dumps(step, protocol=0)
    old = text.replace(b"preprocessing.filters", b"preprocessing.thin")
    assert old != text
    assert (pickle.loads(old).h_freq, pickle.loads(old).order) == (40, 4)


def test_every_public_object_has_an_example_and_a_page():
    page = (ROOT / "doc" / "api.rst").read_text(encoding="utf-8")
    listed = re.findall(r"^   (\w+)$", page, re.MULTILINE)
    # doc/conf.py writes these lists from what the packages export.
    for package in re.findall(r"include:: _api_(\w+)\.rst", page):
        listed += importlib.import_module(f"mne_sound.{package}").__all__
    for name, thing in public_objects().items():
        if callable(thing):
            assert ">>>" in thing.__doc__, name
            assert "%(" not in thing.__doc__, name
            assert name.rpartition(".")[2] in listed, name


def test_imports_point_one_way():
    level = {name: number for number, layer in enumerate(LAYERS) for name in layer}
    wrong = []
    for path in (ROOT / "mne_sound").rglob("*.py"):
        parts = path.relative_to(ROOT / "mne_sound").with_suffix("").parts
        if parts[0] in ("__init__", "__main__"):
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                target = (node.module or node.names[0].name).split(".")[0]
                if level.get(target, -2) >= level.get(parts[0], -1):
                    wrong.append((parts, target))
            elif parts[0] == "_algorithms" and isinstance(node, ast.Import | ast.ImportFrom):
                names = (
                    [one.name for one in node.names]
                    if isinstance(node, ast.Import)
                    else [node.module]
                )
                wrong += [
                    (parts, name) for name in names if name.split(".")[0] in ("mne", "sklearn")
                ]
    assert wrong == []


def package_sources():
    """Return the path and the syntax tree of each module, by its full name."""
    paths = [path.relative_to(ROOT) for path in (ROOT / "mne_sound").rglob("*.py")]
    return {
        ".".join(path.with_suffix("").parts).removesuffix(".__init__"): (
            path,
            ast.parse((ROOT / path).read_text(encoding="utf-8")),
        )
        for path in paths
    }


def test_no_modules_import_each_other_even_for_types_or_inside_functions():
    sources, imported = package_sources(), defaultdict(set)
    for module, (path, tree) in sources.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level:
                origin = ".".join([*path.parts[: -node.level], *filter(None, [node.module])])
                names = [f"{origin}.{one.name}" for one in node.names]
                imported[module] |= {name if name in sources else origin for name in names}
    assert "mne_sound.assessment.run" in imported["mne_sound.assessment.result"]
    # Its error lists the modules of a cycle.
    TopologicalSorter(imported).prepare()


def test_no_package_reads_the_private_attributes_of_another():
    """An attribute is a package's own if that defines it, sets it or uses it on ``self``."""
    own, read = defaultdict(set), set()
    for path, tree in package_sources().values():
        package = path.parts[1]
        for node in ast.walk(tree):
            match node:
                case ast.Attribute(value=ast.Name("self" | "cls")) | ast.Attribute(ctx=ast.Store()):
                    own[package].add(node.attr)
                case ast.FunctionDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                    own[package].add(name)
                case ast.Attribute(attr=name):
                    read.add((package, name, f"{path}:{node.lineno}"))
                case ast.Call(ast.Name("getattr" | "hasattr"), [owner, ast.Constant(name), *_]):
                    if ast.unparse(owner) != "self":
                        read.add((package, name, f"{path}:{node.lineno}"))
    # Hooks of the step contract: those for saving, and one that the cleaners inherit.
    own["_storage"] |= {"_saved_parameters", "_applies_without_parameters"}
    own["cleaners"].add("_pulses")
    public_in_python = {"_asdict", "_fields", "_replace", "_exit"}
    assert [
        (place, name)
        for package, name, place in sorted(read)
        if re.match("_[^_]", name) and name not in own[package] | public_in_python
    ] == []


def test_importing_brings_neither_matplotlib_nor_an_extra():
    code = "import sys, mne_sound.commands; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "mne_sound" in loaded
    assert not loaded & {
        "matplotlib",
        "pymatreader",
        "mne_lsl",
        "picard",
        "mne_icalabel",
        "mne_bids",
        "distributed",
    }


@pytest.mark.parametrize(
    ("module", "extra", "command"),
    [
        ("mne_lsl", "realtime", ["stream", "amplifier"]),
        ("mne_bids", "bids", ["clean", ".", "--out", "out"]),
        (
            "distributed",
            "cluster",
            ["clean", "a.edf", "--out", "out", "--scheduler", "tcp://127.0.0.1:1"],
        ),
    ],
)
def test_a_missing_extra_is_named(module, extra, command, monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dataset_description.json").write_text("{}")
    assert mne_sound.commands.main(command) == 1
    assert f"'{extra}' extra" in capsys.readouterr().err


def code_in(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    blocks = re.findall(r"code-block:: python\n\n((?:    .*\n|\n)+)", text)
    return [textwrap.dedent(block) for block in blocks]


@pytest.mark.usefixtures("own_pictures_only")
def test_the_step_in_the_map_of_the_code_is_saved_assessed_and_reported(tmp_path, monkeypatch):
    step, use = code_in("doc/code.rst")
    monkeypatch.chdir(tmp_path)
    module, names = {"__name__": "clipping", "__package__": "mne_sound.preprocessing"}, {}
    exec(step, module)
    monkeypatch.setattr(mne_sound.preprocessing, "Clipper", module["Clipper"], raising=False)
    exec(use, names)
    assert "trials was clipped at" in names["methods"]
    assert "clip: Clipper" in "".join(names["report"].html)
    assert_array_equal(names["clean"].get_data(), names["assessment"].cleaned.get_data())


@pytest.mark.usefixtures("no_drawings")
def test_the_code_in_the_readme_runs(tmp_path, monkeypatch):
    (code,) = code_in("README.rst")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code, names)
    before, after = (
        mne_sound.simulation.relative_error(names[one], names["truth"])
        for one in ("epochs", "clean")
    )
    assert after < 0.1 * before
    assert "Overcorrection" in (tmp_path / "report.html").read_text(encoding="utf-8")


if __name__ == "__main__":
    lines = [f" {json.dumps(name)}: {json.dumps(parts)}" for name, parts in public_api().items()]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
