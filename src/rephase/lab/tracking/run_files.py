"""The record of a folder's wandb run, so that logging the folder again continues that run."""

import json
import shutil
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from rephase.files import write_json

_FILE = "run.json"


@dataclass
class RunFiles:
    """`latest` names wandb's folder for the last attempt. `content` is a hash of what it logged, if it finished."""

    id: str | None = None
    latest: str | None = None
    content: str | None = None

    @classmethod
    def of(cls, folder: Path) -> "RunFiles":
        with suppress(OSError, ValueError, TypeError):
            return cls(**json.loads((folder / "wandb" / _FILE).read_bytes()))
        earlier = sorted((folder / "wandb").glob("*run-*-*"), key=lambda path: path.name.split("-")[-2])
        return cls(id=earlier[-1].name.split("-")[-1] if earlier else None)  # 0.1.0 kept the id only in that name

    def save(self, folder: Path) -> None:
        write_json(folder / "wandb" / _FILE, asdict(self))

    def is_on_server(self, folder: Path) -> bool:
        if self.latest is None:
            return False
        return not self.latest.startswith("offline") or any((folder / "wandb" / self.latest).glob("*.synced"))

    def drop_latest(self, folder: Path) -> None:
        if self.latest:
            shutil.rmtree(folder / "wandb" / Path(self.latest).name, ignore_errors=True)
        self.latest = self.content = None
