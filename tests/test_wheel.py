import os
import subprocess
import sys
import zipfile

from tests import plain


def test_the_wheel_holds_all_that_the_package_needs(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=plain.ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
    for name in ("py.typed", "__init__.pyi", "reporting/templates/report.html"):
        assert (site / "dss_hw" / name).is_file()
    assert list(site.glob("*.dist-info/licenses/LICENSE"))

    (site / "dss_hw" / "_examples" / "protocols" / "mark").write_text("from the wheel")
    environment = os.environ | {"PYTHONPATH": str(site)}
    subprocess.run(
        [sys.executable, "-m", "dss_hw", "init"], cwd=tmp_path, env=environment, check=True
    )
    for folder, extra in (("protocols", {"mark"}), ("devices", set())):
        assert {*os.listdir(tmp_path / folder)} == {*os.listdir(plain.ROOT / folder), *extra}
