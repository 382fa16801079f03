import io

from django.core.management import call_command


def run(*arguments):
    """A command in this process. Gives its standard output, and lets a refusal through."""
    call_command(*map(str, arguments), stdout=(output := io.StringIO()), stderr=io.StringIO())
    return output.getvalue()
