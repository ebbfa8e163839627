"""What tests ask of either page."""

MARKUP = "<img src=x onerror=alert(1)>\"'&amp;</script><!--$title"
PHONE_WIDTH = 360


def chart(page, title, person=None):
    within = page.locator(".person", has=page.get_by_role("heading", name=f"Person {person}")) if person else page
    return within.locator("figure", has=page.get_by_text(title, exact=True))


def painted_share(figure):
    """How much of a chart's plot area is in colour: axes and labels are grey."""
    return figure.locator("canvas").evaluate(
        """canvas => {
          const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
          let coloured = 0;
          for (let i = 0; i < data.length; i += 4) {
            const colour = data.subarray(i, i + 3);
            coloured += data[i + 3] > 100 && Math.max(...colour) - Math.min(...colour) > 60;
          }
          return (4 * coloured) / data.length;
        }"""
    )


def assert_legible_on_a_phone(page):
    page.set_viewport_size({"width": PHONE_WIDTH, "height": 740})
    page.wait_for_function("() => [...document.querySelectorAll('canvas')].every(c => c.width === c.clientWidth)")
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE_WIDTH
    smallest_px = page.evaluate(
        """() => Math.min(...[...document.querySelectorAll("body *")]
          .filter(e => e.checkVisibility() && [...e.childNodes].some(n => n.nodeType === 3 && n.data.trim()))
          .map(e => parseFloat(getComputedStyle(e).fontSize) * (e.getScreenCTM?.().a ?? 1)))"""
    )
    assert smallest_px >= 10
    assert min(page.locator("canvas").evaluate_all("all => all.map(canvas => canvas.clientWidth)")) > 300
