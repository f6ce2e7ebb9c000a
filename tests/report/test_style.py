from io import BytesIO

import matplotlib

from ivlab.report.style import panels

MATPLOTLIBRC = """\
axes.grid: True
font.family: serif
text.usetex: True
savefig.bbox: tight
pdf.fonttype: 42
"""


def figure_files():
    figure, (ax,) = panels()
    ax.plot([0, 1], [1, 0])

    png, pdf = BytesIO(), BytesIO()
    figure.savefig(png, format="png")
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()


def test_a_users_settings_change_no_figure(tmp_path):
    (tmp_path / "matplotlibrc").write_text(MATPLOTLIBRC)

    with matplotlib.rc_context():
        plain = figure_files()
    with matplotlib.rc_context(fname=tmp_path / "matplotlibrc"):
        assert figure_files() == plain
