"""An imported template without its last years."""

from dataclasses import replace

from sensitivity.errors import InputError, NotApplicable
from sensitivity.files.text import decode
from sensitivity.own_models.admb.layout import Layout
from sensitivity.own_models.admb.record import Block
from sensitivity.own_models.admb.template import read_template
from sensitivity.own_models.model import Model


def peeled(model: Model, name: str, last_year: int) -> Model:
    """`name` is the data item that holds the last year. Whatever it sizes loses its last elements."""
    record = model.record
    assert record is not None
    try:
        template = read_template(decode(model.files[record.template], record.template), record.template)
        full = Layout(template, model.files, record.data)
        if name not in full.items:
            raise NotApplicable(f"{name} is not a data item of {record.template}")
        short = Layout(template, model.files, record.data, {name: last_year}, full)
        kept = {p.name: {",".join(map(str, i)) for i in short.indices(p)} for p in template.parameters}
    except InputError as error:
        raise NotApplicable(str(error).partition(". Check")[0]) from None
    left = {(item.file, token) for item in short.items.values() for token in item.tokens}
    dropped = {(item.file, token) for item in full.items.values() for token in item.tokens} - left
    labels, parameters = {}, {}
    for path, given in model.settings.parameters.items():
        old = model.labels[path]
        own = given.name or path
        # A part with one element bears its index in its key.
        alone = model.keys[path].removeprefix(f"{own}_") if old is None and "" not in kept[own] else None
        labels[path] = old and tuple(label for label in old if label in kept[own])
        if labels[path] != () and (alone is None or alone.replace("_", ",") in kept[own]):
            parameters[path] = given
    blocks = [_shortened(block, kept[block.name], record.reads_pin) for block in record.blocks]
    return replace(
        model,
        settings=model.settings.model_copy(update={"parameters": parameters}),
        labels=labels,
        record=record.model_copy(update={"blocks": [block for block in blocks if block.elements]}),
        dropped=frozenset(dropped),
    )


def _shortened(block: Block, kept: set[str], reads_pin: bool) -> Block:
    """ADMB reads a .pin by position, so the full model's would start each parameter from another's value."""
    keep = [k for k, label in enumerate(block.elements) if label in kept]
    start = None if reads_pin or block.start is None else [block.start[k] for k in keep]
    shorter = {
        "elements": [block.elements[k] for k in keep],
        "pin": [block.pin[k] for k in keep],
        "start": start,
    }
    return block.model_copy(update=shorter)
