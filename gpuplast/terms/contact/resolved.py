"""The step from a checked contact on the host to its term on a back end."""

from gpuplast.assembly.layout import Layout
from gpuplast.errors import InputError
from gpuplast.terms.base import Term
from gpuplast.terms.contact.checked import CheckedContact


class ResolvedContact(CheckedContact):
    """A contact that can build its term, which in turn reads the `CheckedContact`."""

    def build(self, layout: Layout) -> Term:
        from gpuplast.terms.contact.term import ContactTerm

        if layout.halo:
            raise InputError(
                "contacts and interfaces are not solved on several ranks. Run in one process, "
                "which uses all the cores or a GPU.",
                "contact",
            )
        return ContactTerm(layout, self)
