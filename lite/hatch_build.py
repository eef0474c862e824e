"""Takes the package from the parent folder, without the framework. An sdist carries that copy with it."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

LEFT_OUT = {"lab", "listening", "__pycache__"}


class SharedSource(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            raise ValueError("rephase-lite is a copy of the source, and cannot be editable. Install it without -e.")
        own = Path(self.root)
        root = own if (own / "src").is_dir() else own.parent
        is_wheel = self.target_name == "wheel"
        for path in (root / "src/rephase").rglob("*"):
            inner = path.relative_to(root / "src")
            if path.is_file() and LEFT_OUT.isdisjoint(inner.parts):
                build_data["force_include"][str(path)] = inner.as_posix() if is_wheel else f"src/{inner.as_posix()}"
        build_data["force_include"][str(root / "LICENSE")] = "rephase/LICENSE" if is_wheel else "LICENSE"
