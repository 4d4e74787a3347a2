"""A folder with the shape of a release of MetacatUI, and none of its code."""

_INDEX = """<!DOCTYPE html>
<title>Stand-in</title>
<script>var appConfigPath = "/config/config.js";</script>
<script type="text/javascript">
  var MetacatUI = {{}};
  MetacatUI.metacatUIVersion = "{version}";
  function load(src, into = document) {{
    return new Promise(done => into.head.append(Object.assign(into.createElement("script"), {{
      src, onload: () => done("ran"), onerror: () => done("refused")
    }})));
  }}
  load(appConfigPath).then(() => load(MetacatUI.AppConfig.root + "/loader.js"));
</script>
<body></body>"""


def stand_in_release(top, version="2.34.1"):
    """Returns its `src` folder."""
    files = {
        "index.html": _INDEX.format(version=version),
        "loader.js": "top.document.title = 'Loaded'; top.loads = (top.loads || 0) + 1;",
        "config/config.js": "// the release's own",
        "js/app.js": "// app",
        "js/themes/default/config.js": "// theme",
        "components/require.js": "// modules",
    }
    for name, text in files.items():
        (top / "src" / name).parent.mkdir(parents=True, exist_ok=True)
        (top / "src" / name).write_text(text)
    return top / "src"
