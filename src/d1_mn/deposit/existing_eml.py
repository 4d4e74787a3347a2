"""A draft whose form edits EML that is among its files: the previous version's, or one that was dropped in."""

from collections.abc import Mapping
from dataclasses import fields, replace

from d1_mn.datasets.authoring.document import EDITABLE
from d1_mn.datasets.authoring.eml import read_form
from d1_mn.datasets.authoring.form import OTHER_TERMS, DescribedFile, Form
from d1_mn.datasets.errors import InvalidDocument
from d1_mn.datasets.pairing import DataFile
from d1_mn.datasets.validation.validator import Validator
from d1_mn.deposit.draft import Draft, DraftFile
from d1_mn.deposit.drafts import MAX_DRAFT_BYTES

# Well above what the form itself writes for the most columns that it proposes.
MAX_EDITED_BYTES = 8 * 2**20
_VALIDATOR = Validator({})


def is_editable(file: DraftFile) -> bool:
    return file.format_id in EDITABLE and file.size <= MAX_EDITED_BYTES


def described_by(draft: Draft, path: str | None, content: bytes | None, typed_over: Form) -> Draft:
    """The draft with the file at `path` as its metadata. `content` is that file's, if it `is_editable`.

    What differs from `typed_over` has been typed, and stays. A document that proves unfit gets a remark.
    """
    before = None
    if path and content:
        try:
            _VALIDATOR.validate(EDITABLE[0], content)
            found = read_form(content, _data_files(draft))
            # A draft holds it twice, and needs room for what is typed.
            if len(Draft(id="", owner="", form=found).to_json()) > MAX_DRAFT_BYTES // 3:
                raise InvalidDocument("it says more than a draft can hold")
            before = found
        except InvalidDocument as error:
            remarked = replace(draft.files[path], remark=f"The form cannot edit this file: {error}")
            draft = replace(draft, files=draft.files | {path: remarked})
            # Without it, a new dataset still gets EML of its own.
            if path != draft.metadata:
                return draft
    form = _with_typed(before or Form(), draft.form, typed_over)
    return replace(draft, metadata=path, before=before, form=form, edition=draft.edition + 1)


def _data_files(draft: Draft) -> Mapping[str, DataFile]:
    return {
        path: DataFile(draft.members[path].name if path in draft.members else path, path, file.size, (file.sha256,))
        for path, file in draft.files.items()
        if file.is_data and path != draft.metadata
    }


def _with_typed(base: Form, form: Form, typed_over: Form) -> Form:
    # Origins and other terms are those of the document that is gone.
    loose = replace(
        form,
        authors=tuple(replace(one, origin=None) for one in form.filled().authors),
        awards=tuple(replace(one, origin=None) for one in form.filled().awards),
        license="" if form.license == OTHER_TERMS else form.license,
    )
    names = (one.name for one in fields(Form) if one.name != "files")
    typed = {
        name: getattr(loose, name)
        for name in names
        if getattr(form, name) != getattr(typed_over, name) and getattr(loose, name) != getattr(Form(), name)
    }
    proposed = {file.path: file for file in form.files if file.origin is None}
    files = [_with_meanings(file, proposed.get(file.path)) for file in base.files]
    if not base.has_unpaired_files:
        paired = {file.path for file in files}
        files += [file for path, file in proposed.items() if path not in paired]
    return replace(base, **typed, files=tuple(files))


def _with_meanings(file: DescribedFile, typed: DescribedFile | None) -> DescribedFile:
    if not typed:
        return file
    said = {column.name: column for column in typed.columns}
    columns = (
        replace(one, meaning=said[one.name].meaning or one.meaning, unit=said[one.name].unit or one.unit)
        if one.name in said
        else one
        for one in file.columns
    )
    return replace(file, description=typed.description or file.description, columns=tuple(columns))
