"""The switched-capacitor chain's claim."""

from packemu.scenarios import bundled
from packemu.validation.claims import Paper, emulate, statement


def check() -> Paper:
    """Compute this paper's claims."""
    scenario = bundled.scenarios()["madhavan-chain"]
    ladder, chain = (
        emulate(scenario, {"circuit.variant": variant, "stop": "balanced"}).summary["time_to_balance_s"]
        for variant in ("ladder", "chain")
    )
    note = f"Six cells sloping from 3.3 to 2.8 V reach 20 mV in {ladder:g} s and {chain:g} s."
    return Paper(
        "Madhavan and Sathish Kumar 2017: switched capacitor",
        "everything, since the paper gives no capacitor values: 100 µF with 10 mΩ, 20 mΩ switches, 20 kHz and "
        "15 F cells. Its energy figures repeat Phung's, so they are no further evidence.",
        [statement("Speed of the chain over the ladder", "faster", ladder / chain, "×", chain < ladder, note)],
    )
