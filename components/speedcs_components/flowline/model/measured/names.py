"""What a column's name says: that it holds a machine's times, another quantity, or neither."""

import re
from collections import Counter

from speedcs.plugin.tables import Column, DataTable

_ARRIVAL = re.compile(r"(arriv(als?|ed|es|ée)|ankunft|llegada)( ?(date|times?(tamp)?|at|szeit))*")
_QUANTITY = (
    r"qty|quantity|count|size|amount|pcs|pieces|defects|yield|oee|cost|price|"
    r"temp(eratur[ea]?)?|température|humidity|pressure|weight|mass|length|width|height|thickness|"
    r"diameter|speed|rpm|torque|voltage|power|energy|kwh|kg|mm|vibration|utili[sz]ation|"
    r"availability|efficiency|percent|pct|wip|"
    r"\w*(menge|anzahl|gewicht|länge)|stückzahl|druck|cantidad|peso|quantité|poids"
)
#: The last word decides: "Oven temp" is a temperature, and "Pressure test" is a machine.
_NO_TIME = re.compile(
    r"date|day|week|month|year|datum|time ?stamp|line|priority|type|variant|scrap|rejects|"
    rf"(.* )?({_QUANTITY})( ?\d+| [cf])?|(qty|quantity|number of|no of) .*|"
    r"(shift|schicht|turno|crew|team|operator|week|kw|cw) ?(num|#)?"
)
_MACHINE = (
    r"\w*(machine|maschine|station)|ws|st|op|operation|stage|step|process|task|cell|server|robot|"
    r"cnc|lathe|oven|furnace|kiln|qc|qa|assembly|inspection|cutter|cutting|service|desk|"
    r"(saw|mill|drill|press|turn|grind|weld|paint|pack|wash|dry|test|check|bend|cut|polish|coat|"
    r"stamp|punch|cast|mou?ld|mix|fill|label|solder|sand|finish|deburr|load|unload|pick|sort|heat|"
    r"cool|inspect)(ing|er)?|packaging|assemble|machining|bake|baking|cure|curing|"
    r"säge|sägen|fräse|fräsen|bohren|drehen|presse|ofen|montage|máquina|estación|poste|"
    r"time|duration|ct|zeit|dauer"
)
_IS_MACHINE = re.compile(rf"(.* )?({_MACHINE})( ?\d+[a-z]?| [a-z])?|(time|duration|ct|t) .+")
_TOTAL = re.compile(r"(.* )?(totals?|overall|sum|cumulative|gesamt\w*)( .*)?")
_NOT_WORK = re.compile(
    r"(.* )?(wait(ing)?|idle|queue|down|block(ed|ing)|starv(ed|ing|ation)|delay) ?(time)?( \d+)?|"
    r"wartezeit"
)
#: Beside machines, these are times of some kind, but perhaps not a machine's.
_UNCLEAR = re.compile(
    r"(cycle|takt|target|standard|planned|actual|(.* )?(set ?up|changeover|repair))( ?time)?|"
    r"time|duration|ct"
)
_CODE = re.compile(r"[^\W\d]{0,2} ?\d+[a-z]?|[^\W\d]")


def arrival_columns(table: DataTable) -> list[Column]:
    """The columns that are named as arrivals. A date and a time of day may make two."""
    return [column for column in table.columns if _ARRIVAL.fullmatch(column.key)]


def is_other_quantity(column: Column) -> bool:
    """Whether the name is that of something other than a time."""
    return bool(_NO_TIME.fullmatch(column.key))


def is_other_time(column: Column, totals: bool) -> bool:
    """Whether the name is that of a wait or, if `totals` are looked for, of a total."""
    return bool(_NOT_WORK.fullmatch(column.key) or (totals and _TOTAL.fullmatch(column.key)))


def doubtful_machines(columns: list[Column]) -> list[Column]:
    """The columns whose unit and name do not show that they hold a machine's times."""
    codes = [column for column in columns if _CODE.fullmatch(column.key)]
    keys = Counter(column.name for column in columns if column.name)

    def is_named(column: Column) -> bool:
        if re.search(r"[(\[][^\d()]+[)\]]$", column.name):  # it may be a unit that is not known
            return False
        # M1 and M2 are machines, but a lone T beside Saw and Mill may be anything.
        lone = len(codes) == 1 < len(columns) and not re.fullmatch(r"m ?\d+", column.key)
        return bool(_IS_MACHINE.fullmatch(column.key) or (column in codes and not lone))

    return [
        c
        for c in columns
        if keys[c.name] > 1
        or _UNCLEAR.fullmatch(c.key)
        or not (c.seconds or not c.name or is_named(c))
    ]
