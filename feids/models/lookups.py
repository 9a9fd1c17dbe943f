from typing import Any

from django.db.models import CharField, ForeignKey, IntegerField, Lookup


@CharField.register_lookup
@ForeignKey.register_lookup
@IntegerField.register_lookup
class Among(Lookup):
    """`in`, for a long list of integers or texts: one array, not a parameter for each value."""

    lookup_name = "among"
    prepare_rhs = False

    def as_sql(self, compiler: Any, connection: Any) -> tuple[str, Any]:
        column, parameters = self.process_lhs(compiler, connection)
        escaped = (str(value).replace("\\", "\\\\").replace('"', '\\"') for value in self.rhs)
        array = "{" + ",".join(f'"{value}"' for value in escaped) + "}"
        return f"{column} = ANY(%s)", [*parameters, array]
