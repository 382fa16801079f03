from flexledger.dispatch.operations.recorded import (
    InstructionDraft,
    NoticeDraft,
    record_instructions,
    record_unavailability,
)

__all__ = ["InstructionDraft", "NoticeDraft", "record_instructions", "record_unavailability"]
