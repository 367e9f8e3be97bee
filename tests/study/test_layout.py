"""The folders of the study package import one way."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import mne_sound.study

ORDER = ["inputs", "clean", "outputs", "execution", "group", "review", "batch"]


def test_each_part_imports_only_those_before_it():
    root, wrong = Path(mne_sound.study.__file__).parent, []
    # What is not listed is shared, and comes before all.
    level = {name: number for number, name in enumerate(ORDER)}
    for path in set(root.rglob("*.py")) - {root / "__init__.py"}:
        parts = path.relative_to(root).with_suffix("").parts
        package = ".".join(["mne_sound", "study", *parts[:-1]])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                name = resolve_name("." * node.level + (node.module or ""), package)
                target = name.removeprefix("mne_sound.study.").split(".")[0]
                if level.get(target, -1) > level.get(parts[0], -1):
                    wrong.append((parts, name))
    assert wrong == []
