"""Folders laid out as GMN and Metacat keep their files, with none of the node's own code."""

import hashlib


def gmn_store(root, contents):
    """Returns each PID's file."""
    root.mkdir(parents=True, exist_ok=True)
    (root / "gmn_object_store.json").write_text('{"version": [3, 5, 2]}')
    names = {pid: hashlib.sha1(pid.encode()).hexdigest() for pid in contents}
    return {pid: _put(root / name[:2] / name[2:4] / name, contents[pid]) for pid, name in names.items()}


def hashstore(root, contents, *, depth=3, width=2, algorithm="SHA-256"):
    """Returns each PID's file, which PIDs with the same content share."""

    def sharded(folder, data):
        name = hashlib.new(algorithm.replace("-", "").lower(), data).hexdigest()
        levels = [name[level * width : (level + 1) * width] for level in range(depth)]
        return name, root.joinpath(folder, *levels, name[depth * width :])

    layout = f'# Not to be changed\nstore_depth: {depth}\nstore_width: {width}\nstore_algorithm: "{algorithm}"\n'
    _put(root / "hashstore.yaml", f"{layout}store_default_algo_list:\n- MD5\n- SHA-1\n".encode())
    files = {}
    for pid, content in contents.items():
        content_id, files[pid] = sharded("objects", content)
        _put(files[pid], content)
        _put(sharded("refs/pids", pid.encode())[1], content_id.encode())
    return files


def _put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        path.write_bytes(content)
        path.chmod(0o640)
    return path


def state_of(root):
    """All that an import must leave as it is."""
    found = {path: path.lstat() for path in [root, *root.rglob("*")]}
    return {
        path: (one.st_mode, one.st_uid, one.st_gid, one.st_mtime_ns, path.is_file() and path.read_bytes())
        for path, one in found.items()
    }


def new_disk_bytes(folder, old_store):
    """The size of the files in `folder` that are not also the old store's. It takes a reflink for a copy."""
    shared = {path.stat().st_ino for path in old_store.rglob("*")}
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file() and path.stat().st_ino not in shared)
