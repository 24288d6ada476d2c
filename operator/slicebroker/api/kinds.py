"""The names under which the API server knows our resources."""

from dataclasses import dataclass

GROUP = "slicebroker.io"
VERSION = "v1alpha1"
API_VERSION = f"{GROUP}/{VERSION}"
CRDS_PATH = "/apis/apiextensions.k8s.io/v1/customresourcedefinitions"


@dataclass(frozen=True)
class Kind:
    name: str
    plural: str
    namespaced: bool = False

    def path(self, name: str = "", namespace: str = "") -> str:
        """The URL path of one object, or of all when no name is given."""
        scope = f"/namespaces/{namespace}" if namespace else ""
        return f"/apis/{API_VERSION}{scope}/{self.plural}" + (f"/{name}" if name else "")


REQUEST = Kind("SliceRequest", "slicerequests", namespaced=True)
QUOTE = Kind("SliceQuote", "slicequotes", namespaced=True)
CLASS = Kind("SliceClass", "sliceclasses")
SUBSTRATE = Kind("Substrate", "substrates")
LEDGER = Kind("SliceLedger", "sliceledgers")
AGENT = Kind("SliceAgent", "sliceagents")
JOURNAL = Kind("SliceJournal", "slicejournals")
STATEMENT = Kind("SliceStatement", "slicestatements", namespaced=True)
ALL = (REQUEST, QUOTE, CLASS, SUBSTRATE, LEDGER, AGENT, JOURNAL, STATEMENT)
NAMES = tuple(kind.name for kind in ALL)


def leases_path(namespace: str = "") -> str:
    scope = f"/namespaces/{namespace}" if namespace else ""
    return f"/apis/coordination.k8s.io/v1{scope}/leases"
