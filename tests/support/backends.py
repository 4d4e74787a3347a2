"""Where test nodes keep their catalog and bytes."""


def storage_settings(data_dir):
    return {}
