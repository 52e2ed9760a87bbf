"""A named tuple that compiled code reads in place.

numba hands a tuple to each function field by field, and the medium's has hundreds. A view is one pointer, which makes
far less code to compile. Its fields never change, so LLVM is told that it may read them wherever it likes.
"""

import hashlib
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_getattr_generic, models, register_model


class View(types.Type):  # type: ignore[misc]
    """Its named tuples are views too. Whoever made it keeps the tuple alive."""

    def __init__(self, kind: Any) -> None:
        self.kind = kind
        digest = hashlib.blake2b(str(kind).encode(), digest_size=8).hexdigest()
        super().__init__(f"View({kind.instance_class.__name__}{digest})")

    def type_of(self, field: str) -> Any:
        kind = self.kind[self.kind.fields.index(field)]
        return View(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(View)
class _ViewModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, view: View) -> None:
        super().__init__(manager, view, manager.lookup(view.kind).get_value_type().as_pointer())


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):  # type: ignore[misc]
    key = View

    def generic_resolve(self, view: View, field: str) -> Any:
        return view.type_of(field) if field in view.kind.fields else None


@lower_getattr_generic(View)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, view: View, pointer: Any, field: str) -> Any:
    kind, address = view.type_of(field), cgutils.gep_inbounds(builder, pointer, 0, view.kind.fields.index(field))
    if isinstance(kind, View):
        return address
    value = builder.load(address)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    if isinstance(kind, types.Array):  # with no owner, no reference is counted
        place = context.data_model_manager[kind].get_field_position("meminfo")
        value = builder.insert_value(value, value.type.elements[place](None), place)
    return value
