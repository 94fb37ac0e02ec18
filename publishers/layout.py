"""Turns a publication into files."""

import csv
import io

from pydantic import BaseModel, ConfigDict

from publishers.protocol import File, Parcel
from publishers.publication import Kind, Publication


class Layout(BaseModel):
    """A destination's `layout` table."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    def parcel(self, publication: Publication) -> Parcel:
        fields = {"date": publication.day.isoformat(), "index": publication.index}
        if publication.kind is Kind.LEVEL:
            fields["level"] = publication.level or ""
        else:
            fields |= {"notice": publication.kind.value, "reason": publication.reason}
        fields |= {"status": publication.status.value, "revision": str(publication.revision)}
        marks = ("interim", "proxy", "synthetic", "rehearsal")
        fields["marks"] = " ".join(mark for mark in marks if getattr(publication, mark))
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([fields, fields.values()])
        path = f"{publication.index}/{publication.id}.csv"
        return Parcel(publication, (File(path, text.getvalue().encode(), "text/csv"),))
