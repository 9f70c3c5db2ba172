"""The sections of a run's report, in order."""

import json
from pathlib import Path

from speedcs.report.hooks import add_model_plots
from speedcs.report.page import Page
from speedcs.report.run.diagram import diagram_svg
from speedcs.report.run.graph import LINKS_QUERY, Graph
from speedcs.report.run.outputs import add_outputs
from speedcs.report.run.timeline import add_timeline
from speedcs.report.tables import add_origin
from speedcs.runs.recording.reader import Record

_MAX_ROWS = 200
_UNFINISHED = {
    "failed": "The run failed. The report shows what it did until then.",
    "interrupted": "The run was interrupted. `speedcs resume` continues it.",
    "running": "The run is still going, or it was killed. `speedcs resume` continues a killed run.",
}


def run_report(record: Record, file: Path, model_plots: bool) -> None:
    """Write the report of a recorded run."""
    metadata, graph = record.metadata, Graph(record)
    ((messages,),) = record.rows("SELECT count(*) FROM messages")
    with Page(file, f"{metadata['name']}: a run", metadata["description"]) as page:
        page.facts(
            {
                "status": metadata["status"],
                "simulated time": metadata["time"],
                "seed": metadata["settings"]["seed"],
                "components": f"{len(graph.box_of):,}",
                "messages": f"{messages:,}",
            }
        )
        if warning := _UNFINISHED.get(metadata["status"]):
            page.text("\n\n".join(filter(None, [warning, metadata["error"]])), warning=True)
        _add_coupling(page, record, graph)
        if model_plots:
            add_model_plots(page, record)
        add_timeline(page, record, graph)
        add_outputs(page, record)
        settings = [("started", metadata["started"]), *metadata["settings"].items()]
        add_origin(page, settings, metadata["versions"])


def _add_coupling(page: Page, record: Record, graph: Graph) -> None:
    page.heading("Coupling")
    if not graph.boxes:
        page.text("It has no components.")
        return
    notes = {
        "A dot is an output of the whole coupling.": any(box.exported for box in graph.boxes),
        "A diamond is a map.": any(wire.mapped for wire in graph.wires),
        "A dashed link has a delay.": any(wire.delayed for wire in graph.wires),
        "Components share boxes, since there are many.": len(graph.boxes) < len(graph.box_of),
    }
    caption = " ".join(note for note, applies in notes.items() if applies)
    page._add("figure", title="Components and hosts", caption=caption, svg=diagram_svg(graph))
    query = "SELECT name, model, host, params FROM components LIMIT ?"
    components = list(record.rows(query, _MAX_ROWS))
    links = [
        [f"{source}.{out}", f"output {into}" if target is None else f"{target}.{into}", *rest]
        for source, out, target, into, *rest in record.rows(f"{LINKS_QUERY} LIMIT ?", _MAX_ROWS)
    ]
    with page.folded("Components, parameters and links"):
        page.table("Components", ["name", "model", "host"], [row[:3] for row in components])
        params = [
            [f"{name}.{key}", value]
            for name, *_, given in components
            for key, value in json.loads(given or "{}").items()
        ]
        if params:
            page.table("Parameters", ["name", "value"], params[:_MAX_ROWS])
        page.table("Links", ["from", "to", "delay", "maps"], links)
        if max(len(components), len(links), len(params)) >= _MAX_ROWS:
            page.text(f"A table shows its first {_MAX_ROWS} rows at most.")
