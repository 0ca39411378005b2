"""The report's style sheet."""

CSS = """
body { margin: 0 auto; max-width: 58rem; padding: 2rem 1.25rem 4rem; color: #1c2126;
  background: #fff; font: 16px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif;
  overflow-wrap: break-word; }
h1 { font-size: 1.8rem; line-height: 1.2; margin: 0 0 .4rem; }
h2 { font-size: 1.35rem; margin: 2.6rem 0 .8rem; border-bottom: 2px solid #0072b2; }
h3 { font-size: 1.05rem; margin: 1.6rem 0 .3rem; }
p { margin: .5rem 0; }
a { color: #005a8e; }
nav a { margin-right: 1.1rem; display: inline-block; }
.lead { font-size: 1.08rem; border-left: 4px solid #0072b2; padding: .1rem .9rem; }
.quiet, figcaption, summary { color: #515a63; }
.warning { border-left: 4px solid #d55e00; background: #fdf3ea; padding: .5rem .9rem;
  margin: 1rem 0; }
.warning ul { margin: 0; padding-left: 1.1rem; }
.scroll { overflow-x: auto; margin: .7rem 0; }
table { border-collapse: collapse; font-size: .93rem; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem 1.4rem .25rem 0; text-align: left; vertical-align: top;
  border-bottom: 1px solid #dde1e5; }
.findings td { white-space: nowrap; }
.findings td.long { white-space: normal; min-width: 11rem; }
.settings table { width: 100%; table-layout: fixed; }
.settings th:nth-child(-n+2) { width: 22%; }
th { border-bottom-color: #515a63; }
code, pre { font: .87rem/1.45 ui-monospace, Menlo, Consolas, monospace; }
pre { background: #f3f5f7; padding: .7rem .9rem; overflow-x: auto; }
summary { cursor: pointer; font-size: .93rem; }
figure { margin: 1.6rem 0; break-inside: avoid; }
figcaption { font-size: .93rem; }
img { max-width: 100%; height: auto; }
@media (max-width: 40rem) { body { padding: 1rem .75rem; } h1 { font-size: 1.4rem; }
  .lead { font-size: 1rem; } .settings table { min-width: 34rem; } }
@media print { nav { display: none; } h2, h3 { break-after: avoid; } }
"""
