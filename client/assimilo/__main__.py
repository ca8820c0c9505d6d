from assimilo.cli import app

app(prog_name="assimilo")
