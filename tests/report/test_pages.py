import os
import re
import shutil
import subprocess
import threading
from functools import cache
from html.parser import HTMLParser
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import cpfc
from tests.support.common import SCALAR_SPECS, SPECS, run, stem
from tests.support.generate import RandomSpec

STORAGE = SPECS / "paper/storage_3band.cpf"
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
MARKUP = r"</pre><script>alert(1)</script><img src=x> \input{absent} \end{align} $ & % ^ ~ { é 雪"
GREEK = "param π_max = 4\ninput α_1, Δ__t, ω: real in [0, 9]\noutput q_out_: real\nq_out_ = min(α_1, π_max + Δ__t, ω)\n"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.rows, self.text = [], [], [], ""
        self._in_cell = False
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes
        self._in_cell |= tag in ("td", "th")
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += "".join(data.split())


@cache
def explained(path):
    return cpfc.load(path).compile().explain("html")


def audited():
    return cpfc.audit(SPECS / "audits/m_too_small.mim", cpfc.load(SPECS / "audits/m_too_small.cpf"))


def test_the_storage_page_has_the_paper_s_sentence_rows_and_tables():
    page = Page(explained(STORAGE))
    assert ["2.", "P1∧P3⇔P4"] in page.rows
    assert ["c1", "q≤x", "lines11,12"] in page.rows
    assert ["(1,0,0)", "T", "F", "F", "F*", "F", "T", "F"] in page.rows
    assert ["c5", "active", "active", "+1800", "+1800", "+1800", "+1800"] in page.rows
    assert ["(1,1,0)", "x≥1800", "q=720"] in page.rows
    assert all(f"Step {number}." in page.text for number in range(1, 8))
    assert page.tags.count("svg") >= 3


def test_the_audit_page_shows_the_counterexample():
    assert ("class", "counterexample") in Page(audited().render("html")).attributes
    sound = cpfc.audit(SPECS / "paper/min3.lo.mim", cpfc.builtin("min3"))
    assert ("class", "counterexample") not in Page(sound.render("html")).attributes


@pytest.mark.parametrize("seed", range(6))
def test_any_spec_is_explained(seed):
    mim = cpfc.parse(RandomSpec(seed, depth=1).text).compile()
    named = {row[0] for row in Page(mim.explain("html")).rows}
    assert {f"c{number}" for number in range(1, min(100, len(mim.constraints)) + 1)} <= named


def browse(html, folder):
    """What Chromium makes of a page: its document, its console, and the requests that the page made."""
    requests = []

    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append((self.path, self.headers.get("Referer")))
            self.send_response(200)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.end_headers()
            self.wfile.write(html.encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        # Everything goes through this test's own proxy, so nothing can leave the machine.
        address = f"127.0.0.1:{server.server_port}"
        flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--enable-logging=stderr"]
        flags += [f"--proxy-server={address}", f"--user-data-dir={folder}", *["--no-sandbox"] * (os.getuid() == 0)]
        command = [CHROMIUM, *flags, "--dump-dom", f"http://{address}/page"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
        server.shutdown()
    made = [path for path, referer in requests if referer and path != "/favicon.ico"]
    return done.stdout, [line for line in done.stderr.split("\n") if "CONSOLE" in line], made


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_a_browser_finds_no_error_and_no_request(tmp_path):
    _, console, requests = browse("<img src='picture'><script>missing()</script>", tmp_path / "control")
    assert console and requests == ["/picture"]
    for number, html in enumerate((explained(STORAGE), audited().render("html"))):
        document, console, requests = browse(html, tmp_path / str(number))
        assert "<svg" in document and "<math" in document
        assert (console, requests) == ([], [])


def test_markup_stays_text(tmp_path):
    spec = tmp_path / "<img src=x onerror=y>.cpf"
    spec.write_text(f"# {MARKUP}\n{GREEK}".replace(", ω)", f", ω) # {MARKUP}"))
    mim, first, second = (tmp_path / name for name in ("<script>.mim", "a.html", "b.html"))
    assert run("compile", spec, "-o", mim).exit_code == 0
    assert run("explain", spec, "-o", first).exit_code == 0
    assert run("audit", mim, "--spec", spec, "-o", second).exit_code == 0
    for page in (Page(first.read_text()), Page(second.read_text())):
        assert not {"script", "img"} & set(page.tags)
        assert not [name for name, _ in page.attributes if name.startswith("on") or name == "src"]
    assert MARKUP in Page(first.read_text()).text and spec.name in Page(first.read_text()).text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("folder", ["paper", "rules", "audits", "models", "awkward"])
@pytest.mark.share(2)
def test_latex_compiles(folder, tmp_path):
    if folder == "awkward":
        (path := tmp_path / "a_$&%{\\input x\n.cpf").write_text(f"# {MARKUP}\n{GREEK}")
        parts = [cpfc.load(path).compile(symbolic=symbolic).render("latex") for symbolic in (False, True)]
        assert r"\alpha" in parts[0] and r"\pi" in parts[1]
    else:
        specs = sorted(SPECS.glob(f"{folder}/*.cpf"))[: 4 if folder == "models" else None]  # these are slow, and alike
        loaded = (cpfc.load(spec, data=list(spec.parent.glob(f"{spec.stem}.csv"))) for spec in specs)
        parts = [spec.compile().render("latex") for spec in loaded]
    assert all(r"\begin{align" in part for part in parts)
    body = "\n\n".join(parts)
    (tmp_path / "all.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{amsmath}}\\begin{{document}}\n{body}\n\\end{{document}}\n"
    )
    command = ["pdflatex", "-no-shell-escape", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", timeout=120)
    assert done.returncode == 0, done.stdout[-1500:]
    assert not re.search("Missing character", (tmp_path / "all.log").read_text(errors="replace"))


@pytest.mark.parametrize(
    "path", [path for path in SCALAR_SPECS if path.stem in ("merge", "sign", "deadband")], ids=stem
)
def test_pages_are_self_contained(path):
    page = Page(explained(path))
    assert "svg" in page.tags and "math" in page.tags
    assert not [
        value for name, value in page.attributes if name in ("src", "href") and not value.startswith(("#", "data:"))
    ]
