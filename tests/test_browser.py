"""Open the built book in headless Chromium, from disk, at desktop and phone widths."""

import html
import re
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urljoin, urlparse
from urllib.request import url2pathname

import numpy as np
import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.xdist_group("browser")

DESKTOP, PHONE = 1400, 375
FAULTS = """() => {
    const all = selector => [...document.querySelectorAll(selector)];
    const scrolls = node => node.parentElement !== null && !node.matches('article') &&
        (getComputedStyle(node).overflowX.match(/auto|scroll/) || scrolls(node.parentElement));
    const sticksOut = node => node.getBoundingClientRect().right > innerWidth + 1;
    return [
        ...all('mjx-merror').map(node => `bad LaTeX: ${node.dataset.mjxError}`),
        ...all('article .math').filter(node => !node.querySelector('mjx-container'))
            .map(node => `not typeset: ${node.textContent}`),
        ...all('img').filter(node => !node.naturalWidth).map(node => `broken image: ${node.src}`),
        ...all('article img').filter(node => !node.alt || node.alt.endsWith('.png'))
            .map(node => `no alt text: ${node.src}`),
        ...all('article :is(img, table, pre, mjx-math, code)')
            .filter(node => sticksOut(node) && !scrolls(node.parentElement) && !scrolls(node))
            .map(node => `cut off: ${node.outerHTML.slice(0, 100)}`),
        ...(document.documentElement.scrollWidth > innerWidth ? ['the page is too wide'] : []),
    ];
}"""


@pytest.fixture(scope="module")
def pages(site):
    pages = sorted([*site.glob("book/*.html"), *site.glob("notebooks/*.html")])
    assert pages, f"there is no book in {site}"
    return pages


@cache
def attributes(path, tag, name):
    """Return the values of an attribute in a page. Sphinx puts them all in double quotes."""
    found = re.findall(rf'<{tag}\s(?:[^<>]*\s)?{name}="([^"]*)"', path.read_text(encoding="utf-8"))
    return set(map(html.unescape, found))


def faults(tab, pages):
    """Return what is wrong with these pages, opened on a phone and then widened."""
    found = []

    def report(fault):
        found.append(f"{Path(urlparse(tab.url).path).name}: {fault}")

    def refuse(route):
        report(f"outside request: {route.request.url}")
        route.abort()

    tab.route(re.compile("^(?!file:)"), refuse)
    tab.on("requestfailed", lambda request: report(f"failed request: {request.url}"))
    tab.on("pageerror", lambda error: report(f"script error: {error.message}"))
    tab.on("console", lambda line: line.type == "error" and report(f"console: {line.text}"))
    for page in pages:
        tab.set_viewport_size({"width": PHONE, "height": 800})
        tab.goto(page.as_uri())
        tab.evaluate("document.querySelectorAll('article details').forEach(d => d.open = true)")
        tab.evaluate("async () => { await window.MathJax?.startup?.promise }")
        tab.evaluate("async () => { await document.fonts.ready }")
        for width in [PHONE, DESKTOP]:
            tab.set_viewport_size({"width": width, "height": 800})
            for fault in tab.evaluate(FAULTS):
                report(f"at {width} px, {fault}")
        tab.goto("about:blank")  # which is quicker to make narrow again
    return found


def test_every_page_renders(own_tab, pages):
    assert faults(own_tab, pages) == []


def test_planted_faults_are_found(own_tab, site, tmp_path):
    mathematical = site / "book/notation.html"
    planted = (
        r'<span class="math">\(\nosuchmacro\)</span><img src="gone.png">'
        '<img src="http://127.0.0.1/a.png" alt="a"><table style="min-width: 900px"></table>'
        "<script>console.error('a complaint'); nothing()</script>"
    )
    text = mathematical.read_text(encoding="utf-8").replace("</article>", f"{planted}</article>")
    copy = tmp_path / "planted.html"
    copy.write_text(text.replace("<head>", f'<head><base href="{mathematical.as_uri()}">'), "utf-8")
    report = "\n".join(faults(own_tab, [copy]))
    for fault in ["bad LaTeX", "broken image", "no alt text", "outside request", "cut off"]:
        assert fault in report
    assert "script error" in report and "console: a complaint" in report


def broken_links(page):
    broken = []
    for link in attributes(page, "a", "href"):
        url = urlparse(urljoin(page.as_uri(), link))
        target, anchor = Path(url2pathname(url.path)), unquote(url.fragment)
        if url.scheme == "file" and not (
            target.is_file() and (not anchor or anchor in attributes(target, r"[\w-]+", "id"))
        ):
            broken.append(f"{page.name}: {link}")
    return sorted(broken)


def test_internal_links_lead_somewhere(pages):
    assert all(attributes(page, "a", "href") for page in pages)
    assert [link for page in pages for link in broken_links(page)] == []


def test_a_broken_link_is_found(tmp_path):
    page = tmp_path / "a.html"
    page.write_text('<a id="x" href="#x"></a><a class="c" href="#y"></a><a href="b.html"></a>')
    assert broken_links(page) == ["a.html: #y", "a.html: b.html"]


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_the_menu_leads_to_a_chapter(tab, site, pages, width):
    chapter = next(page for page in pages if page.parent.name == "notebooks")
    tab.set_viewport_size({"width": width, "height": 800})
    tab.goto((site / "index.html").as_uri())
    tab.wait_for_url("**/book/index.html")
    link = tab.locator(f"nav.bd-docs-nav a[href$='{chapter.name}']")
    if width == PHONE:
        expect(link).not_to_be_in_viewport()
        tab.locator("button.primary-toggle:visible").click()
    link.click()
    expect(tab).to_have_url(chapter.as_uri())


@pytest.mark.parametrize(
    ("page", "selectors"),
    [
        ("book/index", ["figcaption p"]),
        (
            "notebooks/01-first-exit",
            [".cell_output > .image-reference + p", ".aside p, .proof p, details.hide > summary p"],
        ),
        ("notebooks/06-online", [".moving-live :is(.hint, .title, .blue, .red)"]),
    ],
)
def test_small_print_is_legible(tab, site, page, selectors):
    """In both themes it must have the contrast that WCAG asks of body text, and not be thin."""

    def luminance(colour):
        channels = np.array(re.findall(r"[\d.]+", colour)[:3], dtype=float) / 255
        linear = np.where(channels < 0.04, channels / 12.92, ((channels + 0.055) / 1.055) ** 2.4)
        return linear @ [0.2126, 0.7152, 0.0722]

    read = "nodes => nodes.map(n => getComputedStyle(n)).map(s => [s.color, s.fontWeight])"
    tab.set_viewport_size({"width": DESKTOP, "height": 800})
    tab.goto((site / f"{page}.html").as_uri())
    tab.add_style_tag(content="* { transition: none !important }")
    for theme in ["light", "dark"]:
        tab.emulate_media(color_scheme=theme)
        expect(tab.locator("html")).to_have_attribute("data-theme", theme)
        paper = luminance(tab.evaluate("getComputedStyle(document.body).backgroundColor"))
        assert (paper > 0.5) == (theme == "light")
        for selector in selectors:
            styles = tab.locator("article").locator(selector).evaluate_all(read)
            assert styles
            for colour, weight in styles:
                darker, lighter = sorted([paper, luminance(colour)])
                assert (lighter + 0.05) / (darker + 0.05) >= 4.5 and int(weight) >= 400
