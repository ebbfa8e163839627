"""Many recordings at once: manifests, resumable runs on all cores or on a cluster, and a study's figures."""
