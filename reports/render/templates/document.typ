// Lays out the JSON that pdf.py gives. Its strings are shown, and never evaluated.
#let doc = json(bytes(sys.inputs.document))
#let blue = rgb("#00629b")
#let grey = rgb("#4a4a4a")

#set document(title: doc.title)
#set text(font: ("Libertinus Serif", doc.east_asian_font, "DejaVu Sans"), size: 10.5pt * doc.scale, lang: "en", hyphenate: false)
#set par(leading: 0.55em, spacing: if doc.is_sheet { 0.75em } else { 0.95em })
#set page(paper: "a4", margin: (x: 18mm, top: 17mm, bottom: 19mm), footer: context {
  set text(size: 8pt, fill: grey)
  grid(columns: (1fr, auto), gutter: 1em, doc.title, [#counter(page).display() of #counter(page).final().first()])
})
// No line breaks within a range, or before its unit.
#show regex("[0-9][0-9,.]*(–[0-9,.]*[0-9]| t\\b)"): box
#show heading: set text(fill: blue)
#show heading.where(level: 1): set text(size: if doc.is_sheet { 12pt * doc.scale } else { 15pt })
#show heading.where(level: 1): set block(above: if doc.is_sheet { 1em } else { 1.6em }, below: 0.6em)
#show figure.caption: it => align(left, text(size: 0.9em)[*#it.supplement #context it.counter.display().* #it.body])
#show figure.where(kind: table): set figure.caption(position: top)
#show figure.caption.where(position: top): it => block(sticky: true, width: 100%, it)
#show figure: set align(left)
#show figure: set block(spacing: if doc.is_sheet { 0.9em } else { 1.4em })

#let styled(spans) = for span in spans {
  let words = if span.code { raw(span.text) } else { span.text }
  if span.bold { words = strong(words) }
  if span.italic { words = emph(words) }
  if span.script == "sub" { words = sub(typographic: false, size: 0.72em, words) }
  if span.script == "super" { words = super(typographic: false, size: 0.72em, words) }
  if span.target != "" { link(label(span.target), words) } else { words }
}

#let boxed(body, line, fill) = block(width: 100%, inset: (x: 8pt, y: 6pt), fill: fill, stroke: (left: 3pt + line), body)

#let paragraph(part) = {
  let body = styled(part.text)
  if part.style == "lead" { boxed(text(size: 1.15em, body), blue, rgb("#e8f2f9")) }
  else if part.style == "warning" { boxed(body, rgb("#d55e00"), rgb("#fdf1e7")) }
  else if part.style == "note" { block(sticky: true, text(size: 0.92em, fill: grey, body)) }
  else if part.style == "equation" { pad(left: 2em, y: 0.2em, body) }
  else { par(body) }
}

#let grid-of(part) = {
  set text(size: part.size * 1.17pt) // This font is narrower than that which the widths are for.
  set par(leading: 0.4em)
  let last = part.rows.len()
  table(
    columns: part.widths.map(width => width * 1pt),
    inset: (x: part.size * 0.45pt, y: 2.8pt),
    align: (x, y) => (if part.numeric.at(x) { right } else { left }) + (if y == 0 { bottom } else { top }),
    stroke: (x, y) => (top: if y <= 1 { 0.6pt } else { 0.3pt + luma(210) }, bottom: if y in (0, last) { 0.6pt }),
    fill: (x, y) => if (y - 1, x) in part.good { rgb("#d9f0e6") } else if (y - 1, x) in part.bad { rgb("#fdf1e7") },
    table.header(..part.headings.map(strong)),
    ..part.rows.flatten().map(cell => table.cell(breakable: false, cell)),
  )
}

#title(text(size: if doc.is_sheet { 17pt } else { 22pt }, fill: blue, doc.title))
#for line in doc.byline { par(text(fill: grey, size: if doc.is_sheet { 0.9em } else { 1em }, line)) }
#if not doc.is_sheet {
  outline(depth: 2)
  pagebreak()
}

#for part in doc.parts {
  if part.kind == "Section" { heading(level: part.level, part.title) }
  else if part.kind == "Paragraph" { paragraph(part) }
  else if part.kind == "Items" { (if part.numbered { enum } else { list })(..part.items.map(styled)) }
  else if part.kind == "Figure" {
    let picture = layout(room => {
      let whole = image(part.path, width: room.width, alt: part.caption)
      // A figure of many panels may be taller than a page.
      if measure(whole).height > 225mm { image(part.path, height: 225mm, alt: part.caption) } else { whole }
    })
    [#figure(picture, caption: part.caption, kind: image)#label(part.name)]
  }
  else if part.kind == "Table" and part.name == "" { grid-of(part) }
  else if part.kind == "Table" {
    show figure: set block(breakable: part.rows.len() > 14)
    [#figure(grid-of(part), caption: part.caption, kind: table)#label(part.name)]
  }
}
