"""Creates, gets and deletes CAMARA slices. Each is a SliceRequest that is named by its ID."""

import contextlib
import json
import re
import uuid

from flask import Blueprint, Response, g, jsonify, request

from slicebroker.admission.answers.status import FINISHED, end_of
from slicebroker.api import kinds
from slicebroker.api.request_status import Reason
from slicebroker.errors import BadInput, Failure
from slicebroker.kube.client import ApiError, Json
from slicebroker.portal import visit
from slicebroker.portal.camara.schema import (
    INVALID,
    OUT_OF_RANGE,
    Booking,
    Refusal,
    with_whole_rates,
)
from slicebroker.tenant import booking, changing
from slicebroker.tenant.catalog import class_names
from slicebroker.tenant.client import Tenant
from slicebroker.tenant.wording import quote_message

routes = Blueprint("camara", __name__)
BOOKING_ANNOTATION = f"{kinds.GROUP}/camara"  # what the client asked for, in its own units
_SLICES = "/network-slice-booking/<any('v0.2rc1', 'vwip'):version>/slices"
_IN_A_NAMESPACE = f"/n/<namespace:namespace>{_SLICES}"
_CORRELATOR = r"[-\w:;./<>{}]{0,256}"
_UUID = "[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_ATTEMPTS = 3  # a price may rise between the quote and the decision
_DENIED, _NOT_FOUND = (403, "PERMISSION_DENIED"), (404, "NOT_FOUND")
_OVER_QUOTA = 429, "QUOTA_EXCEEDED"
_NO_ROOM = 422, "NETWORK_SLICE_BOOKING.RESOURCES_INSUFFICIENT"
_BY_REASON = {  # any other reason means that there is no room
    Reason.QUOTA_EXCEEDED: _OVER_QUOTA,
    Reason.BUDGET_EXCEEDED: _OVER_QUOTA,
    Reason.NAMESPACE_NOT_ALLOWED: _DENIED,
    Reason.INVALID_PERIOD: OUT_OF_RANGE,
    Reason.OUTSIDE_MODEL_RANGE: OUT_OF_RANGE,
    Reason.INVALID_REQUEST: INVALID,
    Reason.TOO_COMPLEX: INVALID,
}
_PROPERTIES = {  # by the field of a request that a message may name
    "spec.startTime": "serviceTime.startDate",
    "spec.duration": "serviceTime",
    "spec.users": "sliceQosProfile.maxNumOfDevices",
    "spec.sla.minThroughputMbps": "sliceQosProfile.downStreamRatePerDevice",
    "spec.sla.minUplinkMbps": "sliceQosProfile.upStreamRatePerDevice",
    "spec.sla.maxDelayMs": "sliceQosProfile.downStreamDelayBudget",
}
_BY_STATUS = {
    400: INVALID,
    401: (401, "UNAUTHENTICATED"),
    403: _DENIED,
    404: _NOT_FOUND,
    405: (405, "METHOD_NOT_ALLOWED"),
    413: INVALID,
    429: (429, "TOO_MANY_REQUESTS"),
    500: (500, "INTERNAL"),
}


def is_addressed() -> bool:
    """Return True if the request is for this API, even by a path that it does not have."""
    return re.match("(/n/[^/]*)?/network-slice-booking(/|$)", request.path) is not None


def echo_correlator(response: Response) -> None:
    """Give a response the request's x-correlator, if that is a valid one."""
    given = request.headers.get("x-correlator")
    if given is not None and re.fullmatch(_CORRELATOR, given, re.ASCII):
        response.headers["x-correlator"] = given


def error_response(error: Exception, status: int, message: str) -> Response:
    """Return an error in the API's form. A page would have had this `status` and `message`."""
    if isinstance(error, Refusal):
        status, code = error.status, error.code
    elif isinstance(error, ApiError) and status == 403 and "exceeded quota" in message:
        status, code = _OVER_QUOTA
    else:
        status, code = _BY_STATUS.get(status, (503, "UNAVAILABLE"))
    for field, name in _PROPERTIES.items():
        message = message.replace(field, name)
    response = jsonify(status=status, code=code, message=message[:512])
    response.status_code = status
    return response


@routes.before_request
def check_correlator() -> None:
    if not re.fullmatch(_CORRELATOR, request.headers.get("x-correlator", ""), re.ASCII):
        raise Refusal(INVALID, "x-correlator: may have up to 256 letters, digits and -_:;./<>{}")


@routes.post(_SLICES)
@routes.post(_IN_A_NAMESPACE)
def create(version: str) -> tuple[Response, int]:
    """Book a slice at its present price, and answer once it is decided."""
    if not request.is_json:
        raise Refusal((415, "UNSUPPORTED_MEDIA_TYPE"), "Content-Type: must be application/json")
    asked = Booking.read(request.get_data())
    spec, tenant = asked.spec(), _tenant()
    spec["sliceClass"] = _class_for(tenant)
    asked.require_covered(visit.settings().coverage)
    for _ in range(_ATTEMPTS):
        offer = booking.price_slice(tenant, name := str(uuid.uuid4()), spec)
        answer = _buy(tenant, offer, asked) if offer.requests else offer.quote
        if answer["admitted"]:
            return jsonify(asked.attributes() | {"sliceId": name}), 201
        if answer["reason"] != Reason.OFFER_TOO_LOW:
            break
    cause, advice, rest = quote_message(answer).partition("ask for ")
    message = cause + advice + with_whole_rates(rest)
    is_unsupported = message.startswith("spec.sla.")  # so asking again later would not help
    raise Refusal(
        INVALID if is_unsupported else _BY_REASON.get(answer["reason"], _NO_ROOM), message
    )


@routes.get(f"{_SLICES}/<slice_id>")
@routes.get(f"{_IN_A_NAMESPACE}/<slice_id>")
def get(version: str, slice_id: str) -> Response:
    """Return what was booked, with the period and the devices that it has after any change."""
    tenant = _tenant()
    found, asked = _booked(tenant, slice_id)
    chain, attributes = changing.with_replacements(tenant, found), asked.attributes()
    period, sold = attributes["serviceTime"], found["status"]["decision"]
    first = next((each for each in reversed(chain) if each["spec"].get("move")), found)
    start = first["status"]["decision"]["startTime"]
    end = max(end_of(chain[-1]["status"]), start)
    period |= {"startDate": start} if start != sold["startTime"] else {}
    period |= {"endDate": end} if end != sold["endTime"] else {}
    if users := chain[-1]["spec"].get("users"):
        attributes["sliceQosProfile"]["maxNumOfDevices"] = users
    return jsonify(attributes | {"sliceId": found["metadata"]["name"]})


@routes.delete(f"{_SLICES}/<slice_id>")
@routes.delete(f"{_IN_A_NAMESPACE}/<slice_id>")
def delete(version: str, slice_id: str) -> Response:
    """Cancel a slice with whatever has replaced it, on the usual terms for a refund."""
    tenant = _tenant()
    found, _ = _booked(tenant, slice_id)
    last = changing.with_replacements(tenant, found)[-1]
    if last["status"]["phase"] not in FINISHED:
        name = last["metadata"]["name"]
        changing.cancel(tenant, changing.plan_cancellation(tenant, name, visit.local().now))
    tenant.delete(found)
    return Response(status=204, content_type="application/json")


def _tenant() -> Tenant:
    """Return the namespace in the URL, or else the caller's own. Raises Refusal if it has none."""
    if g.namespace is None:
        if len(namespaces := visit.own_namespaces()) != 1:
            raise Refusal(_DENIED, "this token names no one namespace; add /n/NAMESPACE to apiRoot")
        g.namespace = namespaces[0]
    return visit.tenant()


def _class_for(tenant: Tenant) -> str:
    """Return the class that a tenant's CAMARA bookings get. Raises Refusal if there is none."""
    open_to_it, chosen = class_names(tenant), visit.settings().camara_classes
    names = [name for name in chosen if name in open_to_it][:1] if chosen else open_to_it
    if len(names) != 1:
        raise Refusal(
            _DENIED,
            f"the administrator has chosen no class for CAMARA that is open to {tenant.namespace}",
        )
    return names[0]


def _buy(tenant: Tenant, offer: booking.Offer, asked: Booking) -> Json:
    """Apply an offer's request, and return its decision."""
    (manifest,) = offer.requests
    manifest["metadata"]["annotations"] = {BOOKING_ANNOTATION: json.dumps(asked.attributes())}
    name = manifest["metadata"]["name"]
    try:
        decision: Json = booking.buy(tenant, offer)[0]["status"]["decision"]
    except Failure as error:
        if isinstance(error, BadInput) or (isinstance(error, ApiError) and 0 < error.status < 500):
            raise
        # Otherwise it could be admitted later, under an ID that the client never learnt.
        outcome = f"Delete {name}, in case it is booked later."
        with contextlib.suppress(Failure):
            tenant.cluster.delete(kinds.REQUEST.path(name, tenant.namespace))
            outcome = "The request was withdrawn; try again."
        raise Failure(f"The booking was not decided in time. {outcome}") from error
    return decision


def _booked(tenant: Tenant, slice_id: str) -> tuple[Json, Booking]:
    """Return the admitted request with this ID, and what was asked for. Raises Refusal."""
    if not re.fullmatch(_UUID, name := slice_id.lower()):
        raise Refusal(INVALID, "sliceId: must be a UUID")
    if (found := tenant.request(name)) and "allocation" in found.get("status", {}):
        annotations = found["metadata"].get("annotations") or {}
        with contextlib.suppress(Refusal):  # it was not booked through this API
            return found, Booking.read(annotations.get(BOOKING_ANNOTATION, ""))
    raise Refusal(_NOT_FOUND, f"there is no slice {name}")
