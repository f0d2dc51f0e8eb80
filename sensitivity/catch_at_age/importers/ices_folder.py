"""Which file of an ICES folder holds what."""

import re
from pathlib import Path
from typing import NamedTuple

from sensitivity.catch_at_age.importers.lowestoft import kind_of
from sensitivity.errors import InputError
from sensitivity.files.text import decode, read_bytes


class Role(NamedTuple):
    meaning: str
    names: tuple[str, ...]  # SAM's first, then the Lowestoft suite's
    codes: tuple[int, ...] = ()  # on a file's second line, the preferred first


ROLES = {
    "cn": Role("catch numbers", ("cn", "canum"), (25, 2)),
    "cw": Role("catch weights", ("cw", "weca"), (26, 3)),
    "sw": Role("stock weights", ("sw", "west"), (4,)),
    "nm": Role("natural mortality", ("nm", "natmor"), (5,)),
    "mo": Role("maturity", ("mo", "matprop"), (6,)),
    "pf": Role("F before spawning", ("pf", "fprop"), (7,)),
    "pm": Role("M before spawning", ("pm", "mprop"), (8,)),
    "lf": Role("landed fraction", ("lf",)),
    "ln": Role("landed numbers", ("ln", "lanum")),
    "lw": Role("landed weights", ("lw", "weland")),
    "dw": Role("discard weights", ("dw", "wedis")),
    "survey": Role("surveys", ("survey", "surveys", "fleet", "tun", "tuning")),
}
_NEEDED = ("cn", "cw", "nm", "mo")
_NOT_DATA = (".r", ".rmd", ".rdata", ".rds", ".cfg", ".csv", ".toml", ".md", ".pdf", ".png", ".xlsx", ".zip")


class Folder(NamedTuple):
    files: dict[str, Path]  # by role
    fleets: dict[str, dict[str, Path]]  # each fleet's own files, by role
    unused: list[Path]
    mean_f_ages: tuple[list[int], Path] | None  # from SAM's configuration


def _words(path: Path) -> list[str]:
    return re.findall(r"[^\W_]+", path.stem.lower())


def find(source: Path) -> Folder:
    """`source` is the folder, or its file of catch numbers."""
    folder = source if source.is_dir() else source.parent
    try:
        everything = sorted(p for p in folder.iterdir() if p.is_file() and p.name[0] not in ".~")
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}). Check its permissions.") from None
    kinds = {p: kind_of(p) for p in everything if p.suffix.lower() not in _NOT_DATA}
    named = {role: [p for p in kinds if set(_words(p)) & set(ROLES[role].names)] for role in ROLES}
    nameless = [p for p in kinds if not any(p in paths for paths in named.values())]
    for role, paths in named.items():
        whole = [p for p in paths if _words(p)[-1] in ROLES[role].names]  # mo.dat, not mo_raw.dat
        by_code = (
            [p for p in nameless if kinds[p] == code]
            for code in ROLES[role].codes or ["tuning"] * (role == "survey")
        )
        named[role] = whole or paths or next(filter(None, by_code), [])
    if not source.is_dir():
        for role, paths in named.items():
            if source in paths and role != "cn":
                raise InputError(
                    f"{source}: this holds only the {ROLES[role].meaning}. Name its folder, or the file of catch numbers."
                )
        named["cn"] = [source]
    fleets = _fleets(named)
    for role, paths in named.items():
        if len(paths) > 1:
            remedy = (
                "Name the right one in place of the folder"
                if role == "cn"
                else "Move all but one out of the folder"
            )
            raise InputError(
                f"{folder}: {', '.join(p.name for p in paths[:6])} could each be the {ROLES[role].meaning}. {remedy}."
            )
    files = {role: paths[0] for role, paths in named.items() if paths}
    if missing := [role for role in _NEEDED if role not in files and not (fleets and role in ("cn", "cw"))]:
        wanted = ", ".join(f"{ROLES[r].meaning} ({r}.dat or {ROLES[r].names[1].upper()})" for r in missing)
        raise InputError(
            f"{folder}: an ICES folder needs files of {wanted}, and this has none. Copy them in, or name the folder "
            "that holds them."
        )
    used = {*files.values(), *(p for own in fleets.values() for p in own.values())}
    unused = [p for p in kinds if p not in used and (kinds[p] is not None or p.suffix.lower() == ".dat")]
    return Folder(files, fleets, unused, _mean_f_ages(everything))


def _fleets(named: dict[str, list[Path]]) -> dict[str, dict[str, Path]]:
    """Takes out cn_A.dat, cw_A.dat and their like, where there is no file of the total catch."""
    own: dict[str, dict[str, Path]] = {}
    for role in ("cn", "cw", "lf", "lw", "dw"):
        for path in named[role]:
            if found := re.fullmatch(rf"{role}_(\w+)", path.stem, re.IGNORECASE):
                own.setdefault(found[1], {})[role] = path
    fleets = {key: files for key, files in own.items() if "cn" in files and "cw" in files}
    if len(fleets) < 2 or len(fleets) != len(named["cn"]):
        return {}
    for role, paths in named.items():
        named[role] = [p for p in paths if not any(p == files.get(role) for files in own.values())]
    # SAM's own examples keep the fleets' sum beside them.
    return {key: files for key, files in fleets.items() if key.lower() not in ("all", "sum", "total")}


def _mean_f_ages(paths: list[Path]) -> tuple[list[int], Path] | None:
    found = {}
    for path in (p for p in paths if p.suffix.lower() == ".cfg"):
        text = re.sub(r"#.*", "", decode(read_bytes(path), path))
        if given := re.search(r"\$fbarRange\s+(\d{1,3})\s+(\d{1,3})\b", text):
            found[int(given[1]), int(given[2])] = path
    return next(((list(ages), path) for ages, path in found.items()), None) if len(found) == 1 else None
