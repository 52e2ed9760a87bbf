"""Write the API page, and build the docs into a site. A broken link, or a page that the index lacks, is an error."""

import argparse
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

from tools.site.api_page import ROOT, api_page

parser = argparse.ArgumentParser("tools/docs", description=__doc__)
parser.add_argument("--out", type=Path, default=ROOT / "build/site", help="build/site by default")
parser.add_argument("--check", action="store_true", help="fail if the API page is not current, and leave it")
arguments = parser.parse_args()
page, text = ROOT / "docs/api.md", api_page()
if page.read_text() != text:
    if arguments.check:
        sys.exit("docs/api.md is not current; run tools/docs")
    page.write_text(text)
options = ["--quiet", "--fail-on-warning", "--fresh-env", "--conf-dir", str(Path(__file__).parent)]
if build_main([*options, str(ROOT / "docs"), str(arguments.out)]):
    sys.exit(1)
print(f"The site is at {arguments.out / 'index.html'}")
