"""The RTF control words that the reader knows without acting on them. Any other word is reported as unread."""

from __future__ import annotations

import re
from functools import lru_cache

from trialswitch.qc.printed.text import CLOCK_FIELD, NESTED_CELL, PAGE_FIELD

CHARACTERS = {
    b"line": "\n",
    b"column": "\n",
    b"tab": "\t",
    b"nestcell": NESTED_CELL,
    b"nestrow": "\n",
    b"emdash": "—",
    b"endash": "–",
    b"bullet": "•",
    b"_": "-",
    b"\\": "\\",
    b"{": "{",
    b"}": "}",
    b"lquote": "‘",
    b"rquote": "’",
    b"ldblquote": "“",
    b"rdblquote": "”",
    b"chpgn": PAGE_FIELD,
    **dict.fromkeys((b"chdate", b"chdpl", b"chdpa", b"chtime"), CLOCK_FIELD),
    **dict.fromkeys((b"emspace", b"enspace", b"qmspace", b"~"), " "),
    **dict.fromkeys((b"pmartabql", b"pmartabqc", b"pmartabqr", b"pindtabql", b"pindtabqc", b"pindtabqr"), "\t"),
}
CODE_PAGES = {
    128: 932,
    129: 949,
    134: 936,
    136: 950,
    161: 1253,
    162: 1254,
    163: 1258,
    177: 1255,
    178: 1256,
    186: 1257,
    204: 1251,
    222: 874,
    238: 1250,
}

UNSEEN_GROUPS = frozenset(
    b"""stylesheet info shprslt nonshppict nonesttables xe tc tcn listtable listoverridetable listpicture revtbl rsidtbl
    filetbl generator userprops docvar bkmkstart bkmkend pgdsctbl pgptbl latentstyles themedata colorschememapping
    datastore defchp defpap xmlnstbl mmathPr wgrffmtfilter pnseclvl ftnsep ftnsepc ftncn aftnsep aftnsepc aftncn
    datafield fchars lchars template nextfile protusertbl protstart protend passwordhash password xmlopen xmlclose
    atnid atnauthor atndate atnref atrfstart atrfend atnparent atntime oldcprops oldpprops oldtprops oldsprops
    objclass objname hyphen panose falt fname fontemb keycode picprop blipuid flymaincnt flyvert flyhorz flyanchor
    mmathPict ansicpgtbl pgdscno ts cs ds""".split()
)
"""Groups that hold settings, or a second form of something that is read in its first form."""

_APPEARANCE = re.compile(
    r"""
    # Fonts, emphasis and languages
    a?(b|i|f|fs|cf|scaps|caps|outl|shad|expnd|lang|ul\w*|up|dn|strike)|embo|impr|expndtw|kerning|charscalex|acc\w+
    |lang\w+|noproof|(lo|hi|db|rtl|ltr)ch|fcs|cgrid|cchs|cs|ds|s|ts|chshdng|chcfpat|chbrdr|animtext|nosectexpand
    |c(tint|shade)|c(main|accent|text|background)\w+|\w*rsid\w*|webhidden|spv|lbr|rev(auth|dttm|bar|prop)\w*|crauth|crdate
    # Paragraphs
    |q[lcrjd]|(cu)?(fi|li|ri)|lin|rin|(li)?s[ab](auto)?|sl(mult)?|keepn?|(no)?widctlpar|widowctrl|hyph\w+|t[xb]|tq\w+
    |tl\w+|ltr(par|row|sect|doc|mark)|adjustright|asp\w+|fa(auto|roman|hang|center|var|fixed)|itap|nowwrap
    |nooverflow|nocwrap|noline|nosnaplinegrid|outlinelevel|level|contextualspace|ilvl|wrap\w+|shading|cfpat|yts|box
    |brdr\w+|brsp|pos\w+|p[vh](mrg|pg|para|col)|abs\w+|d[xf]\w+|nowrap|overlay|dropcap\w+|frmtx\w+|indmirror|txbx\w+
    # Tables
    |tr\w+|cl\w+|tbl\w+|td\w+|tp[hvo]\w+|ts\w+|irow(band)?|lastrow|nesttableprops|tabs\w+|tcelld
    # Sections and pages
    |paper[wh]|marg\w+|gutter\w*|pg\w+|landscape|lndscpsxn|(head|foot)ery|col[sw]x?|colno|colsr|line\w+|sbk\w+
    |vertal\w*|endnhere|s?a?ftn\w+|sect\w+|stextflow|bin[fs]?sxn|psz|fet|a?end(doc|notes)|formshade|deftab
    |view\w+|htmautsp|nobrkwrptbl|rtlgutter|horzsect|vertsect|stsh\w+|a?def\w+|ansi|rtf|nouicompat
    # Fields, shapes and objects, whose content is read
    |fld\w+|shp\w+|obj\w+|result|rslt\w+|ud|listtext|pntext|pn\w*|softline|softpage|softcol|zw\w+|-|:|\|
    """,
    re.VERBOSE,
)


@lru_cache(maxsize=1024)
def is_appearance(word: bytes) -> bool:
    """Tell whether a control word only changes the look of text or the layout of the page."""
    return _APPEARANCE.fullmatch(word.decode("latin-1")) is not None
