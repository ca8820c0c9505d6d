"""The `assimilo` command. Each command imports the heavy packages only once it runs."""

import typer

from assimilo.commands import (
    demo,
    experiments,
    init,
    mqtt,
    place,
    results,
    roles,
    run,
    send,
    serve,
    servers,
    study,
    transfer,
    tune,
    twin,
    watch,
)

app = typer.Typer(
    help="Data assimilation as a service.",
    no_args_is_help=True,
    add_completion=False,
    # A traceback's local variables could show a key.
    pretty_exceptions_enable=False,
)
app.command()(init.init)
app.command()(run.run)
app.command()(twin.twin)
app.command()(study.study)
app.command()(serve.serve)
app.command()(roles.worker)
app.command(hidden=True)(roles.gateway)
app.command()(servers.servers)
app.command()(servers.retire)
app.command()(demo.demo)
app.command()(experiments.create)
app.command()(send.send)
app.command()(watch.watch)
app.command()(mqtt.mqtt)
app.command("list")(experiments.list_)
app.command()(results.results)
app.command()(tune.tune)
app.command()(place.place)
app.command()(experiments.delete)
app.command()(transfer.export)
app.command("import")(transfer.import_)
