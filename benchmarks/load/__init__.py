"""The operator under load, beside a kopf operator that only patches a status."""
