"""Checks servers' certificates against a CA that the user supplies."""

import ssl


def accept_as_kubectl_does(context: ssl.SSLContext) -> ssl.SSLContext:
    """Make the context accept the CAs that kubectl accepts, on every Python, and return it.

    From 3.13, Python refuses a CA that lacks a key usage or a key identifier, as those of MicroK8s
    and of some EKS clusters do. Before 3.13, it refuses an intermediate CA without its root.
    Signatures, names and dates are still checked.
    """
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context
