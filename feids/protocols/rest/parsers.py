import json
from collections.abc import Mapping
from typing import IO, Any

from rest_framework.parsers import JSONParser

from timeseries.errors import InputError


class JsonParser(JSONParser):
    """Lets NaN through, so that the field which refuses it can give its name."""

    def parse(
        self,
        stream: IO[Any],
        media_type: str | None = None,
        parser_context: Mapping[str, Any] | None = None,
    ) -> Any:
        try:
            return json.loads(stream.read())
        except (ValueError, RecursionError) as error:
            raise InputError(f"The body is not valid JSON: {error}") from error
