"""The portal in this process, with a client for each login, and a reader of its forms."""

import itertools
import time
from html.parser import HTMLParser
from types import SimpleNamespace

from slicebroker.kube.bearer import BearerCluster
from slicebroker.portal.app import create_app
from slicebroker.portal.coverage import Coverage
from slicebroker.portal.visit import Settings
from tests.cluster.looks import tenant_login

COVERAGE = Coverage(43.47, -80.54, 800)


def open_for_business(site):
    """Install a site with a price list, free cancellation, and a class for its tenant alone."""
    site.add_advised_pricing()
    site.substrate["spec"]["pricing"]["freeCancellation"] = "1s"
    site.substrate["spec"]["devices"] = [{"namespace": site.tenant, "imsiPrefixes": ["00101"]}]
    site.slice_class["spec"]["namespaces"] = [site.tenant]
    site.install()


def portal_for(stack, site, **settings):
    """It is started with the administrator's kubeconfig, so any use of that login would show."""
    unhurried = SimpleNamespace(time=time.time, monotonic=itertools.count().__next__)
    defaults = {"coverage": [COVERAGE], "camara_classes": [site.name], "clock": unhurried}
    cluster = BearerCluster(str(stack.plane.kubeconfig))
    return create_app(Settings(cluster, **defaults | settings))


def tenant_token(stack, namespace):
    tenant_login(stack, namespace)
    return stack.plane.token_for(namespace, "tenant")


def client_of(app, token):
    client = app.test_client()
    client.environ_base["HTTP_AUTHORIZATION"] = f"Bearer {token}"
    return client


class _Forms(HTMLParser):
    def __init__(self):
        super().__init__()
        self.forms = []

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag == "form":
            self.forms.append({})
        elif tag == "input":
            self.forms[-1][given["name"]] = given["value"]


def forms_with(field, response):
    """Return the inputs of each form on a page that has this field."""
    parser = _Forms()
    parser.feed(response.text)
    return [form for form in parser.forms if field in form]
