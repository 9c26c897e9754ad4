"""Options that the commands with a virtual line share."""

import click

from faxemu.cli.calling import (
    Command,
    media_option,
    modem_option,
    number_option,
    sip_listen_option,
    with_options,
)

FAULT_HELP = (
    "A line fault, such as lose:MCF:2, damage:FCD7, damage:TCF:1-2, drop:page, cut:40, "
    "burst:20+0.5, delay:0.3 or echo. Only on SIP: packet-loss:0.05, packet-bursts:3, jitter:0.06, "
    "sip:refuse-t38 (see modem --list) and, on G.711, noise:20, loss:30, clock:100 or offset:7. "
    "May be repeated."
)


def fault_options(command: Command) -> Command:
    """Add `ber`, `seed` and `fault_specs`, which are the arguments of `Faults.parse`."""
    ber = click.option(
        "--ber", type=float, default=0.0, metavar="RATE", help="Bit error rate at 14400 bit/s."
    )
    seed = click.option("--seed", type=int, default=0, metavar="N", help="Seed of the line noise.")
    faults = click.option("--fault", "fault_specs", multiple=True, metavar="SPEC", help=FAULT_HELP)
    return ber(seed(faults(command)))


def fast_options(command: Command) -> Command:
    """Add `fast` and `min_page_seconds`."""
    fast = click.option(
        "--fast", is_flag=True, help="Jump over the time for which the line is busy."
    )
    floor = click.option(
        "--min-page-seconds",
        type=click.FloatRange(0, 60),
        default=1.0,
        metavar="S",
        help="With --fast, the least time for sending a page without ECM; default 1, for efax.",
    )
    return fast(floor(command))


def device_options(command: Command) -> Command:
    """Adds `port`, `number`, `wait`, `modem` and those of SIP, for a script that meets a device."""
    return with_options(
        command,
        click.option(
            "--port",
            metavar="PORT",
            help="Go through this Class 1 modem or sip: port, in real time.",
        ),
        number_option("With --port, the number of the device."),
        click.option(
            "--wait",
            type=click.FloatRange(0, 86400),
            default=300.0,
            metavar="S",
            help="With --port, how long to wait for a device that dials; default 300.",
        ),
        modem_option,
        media_option,
        sip_listen_option,
    )
