"""The GenICam descriptions of the rig's cameras: an old Prosilica, and one with today's names."""

import re

REGISTERS = {
    "Width": 0xB100,
    "Height": 0xB104,
    "Gain": 0xB110,
    "Exposure": 0xB120,
    "Acquisition": 0xB124,
    "PixelFormat": 0xB128,
    "AcquisitionMode": 0xB12C,
    "OffsetX": 0xB130,
    "OffsetY": 0xB134,
    "TriggerMode": 0xB300,
    "TriggerSource": 0xB304,
    "TriggerSoftware": 0xB30C,
    "GevSCPSPacketSize": 0xD04,
    "TriggerSelector": 0xA000,
    "ExposureAuto": 0xA004,
    "GainAuto": 0xA008,
    "BalanceWhiteAuto": 0xA00C,
    "BalanceRatioSelector": 0xA010,
    "BalancePercent": 0xA014,
    "DefectMaskColumnEnable": 0xA018,
    "StreamBytesPerSecond": 0xA01C,
    "ReportedExposurePercent": 0xA020,
    "StreamHoldEnable": 0xA024,
    "UserSetSelector": 0xA028,
    "UserSetLoad": 0xA02C,
    "VendorsOwnFilter": 0xA030,
    "BalanceRed": 0xA040,
    "BalanceGreen": 0xA044,
    "BalanceBlue": 0xA048,
    "DefectPixelCorrectionMode": 0xA04C,
    "OffsetAutoCenter": 0xA050,
    "AcquisitionFrameRateEnable": 0xA054,
    "FrameRateMilli": 0xA058,
    "TriggerArmed": 0xA05C,
    "EffectiveExposure": 0xA060,
    "BlackLevel": 0xA064,
    "HeartbeatTimeout": 0x938,
}
PIXEL_FORMATS = {
    "BayerGR8": 0x01080008,
    "BayerGR12": 0x01100010,
    "BayerGB12": 0x01100012,
    "BayerGR14": 0x01100109,
    "BayerGR12Packed": 0x010C002A,
    "BayerGR12p": 0x010C0057,
}
_LOCKED_WHILE_STREAMING = "<pIsLocked>TLParamsLocked</pIsLocked>"


def describe(side, old_names, formats, steps, maker=None):
    """`maker` adds the features in which that maker's cameras differ from the rest."""
    exposure, gain, balance = (
        ("ExposureTimeAbs", "GainRaw", "BalanceRatioAbs")
        if old_names
        else ("ExposureTime", "Gain", "BalanceRatio")
    )
    automatic = {"Off": 0, "Continuous": 2}
    nodes = [
        *map(_register, REGISTERS),
        *_axis("Width", "OffsetX", side, steps),
        *_axis("Height", "OffsetY", side, steps),
        _choice("PixelFormat", {name: PIXEL_FORMATS[name] for name in formats}, locked=True),
        _choice("AcquisitionMode", {"Continuous": 1}),
        _choice("TriggerSelector", {"FrameStart": 0}),
        _choice("TriggerMode", {"Off": 0, "On": 1}),
        _choice("TriggerSource", {"Line1": 0, "Software": 1}),
        *(_choice(name, automatic) for name in ("ExposureAuto", "GainAuto", "BalanceWhiteAuto")),
        _choice("BalanceRatioSelector", {"Red": 0, "Blue": 1}),
        _choice("StreamHoldEnable", {"Off": 0, "On": 1}),
        _choice("UserSetSelector", {"Default": 0}),
        _command("UserSetLoad", "UserSetLoad", 1),
        _command("TriggerSoftware", "TriggerSoftware", 1),
        _command("AcquisitionStart", "Acquisition", 1),
        _command("AcquisitionStop", "Acquisition", 0),
        _real(exposure, "Exposure", (10, 60e6), to_register="FROM", back="TO*PERCENT/100"),
        _real(balance, "BalancePercent", (0.8, 3), to_register="FROM*100", back="TO/100"),
        _integer(gain, "Gain", (0, 34)) if old_names else _real(gain, "Gain", (0, 34)),
        '<Category Name="Gain"><pFeature>GainRaw</pFeature></Category>' if old_names else "",
        _integer("GevSCPSPacketSize", "GevSCPSPacketSize", (500, 9000)),
        _integer("StreamBytesPerSecond", "StreamBytesPerSecond", (1_000_000, 124_000_000)),
        _switch("DefectMaskColumnEnable"),
        _formula("PayloadSize", "W*H*((F&gt;&gt;16)&amp;255)/8", W="Width", H="Height",
                 F="PixelFormatReg"),
    ]  # fmt: skip
    named = {re.search(r'Name="(\w*)"|$', node)[1]: node for node in nodes}
    named |= {re.search(r'Name="(\w*)"', node)[1]: node for node in _makers_own(maker, side)}
    if maker == "imaging-source":
        del named["BalanceRatio"]
    return f"""<?xml version="1.0" encoding="utf-8"?>
<RegisterDescription ModelName="Rig" VendorName="Test" StandardNameSpace="GEV" ToolTip="rig"
    SchemaMajorVersion="1" SchemaMinorVersion="1" SchemaSubMinorVersion="0"
    MajorVersion="1" MinorVersion="0" SubMinorVersion="0"
    ProductGuid="00000000-0000-0000-0000-000000000003"
    VersionGuid="00000000-0000-0000-0000-000000000004"
    xmlns="http://www.genicam.org/GenApi/Version_1_1">
<Category Name="Root"><pFeature>Width</pFeature></Category>
<Integer Name="TLParamsLocked"><Value>0</Value></Integer>
{"".join(named.values())}
<Port Name="Device"/>
</RegisterDescription>"""


def _makers_own(maker, side):
    if maker == "lucid":
        yield _switch("AcquisitionFrameRateEnable")
        yield _switch("TriggerArmed")
        yield _real("AcquisitionFrameRate", "FrameRateMilli", (0.1, 24), "FROM*1000", "TO/1000")
        yield (
            '<SwissKnife Name="LongestExposure"><pVariable Name="ON">AcquisitionFrameRateEnableReg'
            '</pVariable><pVariable Name="RATE">FrameRateMilliReg</pVariable>'
            "<Formula>(ON ? 1000000000/RATE : 41000) - 200</Formula></SwissKnife>"
        )
        exposure = _real("ExposureTime", "Exposure", (25, 0))
        yield exposure.replace("<Max>0</Max>", "<pMax>LongestExposure</pMax>")
    if maker == "basler":
        yield _choice("DefectPixelCorrectionMode", {"Off": 0, "On": 1})
        yield _real("BslEffectiveExposureTime", "EffectiveExposure", (0, 60e6))
        yield _integer("BlackLevelRaw", "BlackLevel", (0, 1023))
    if maker in ("hikrobot", "imaging-source"):
        name, highest = ("BalanceRatio", 16376) if maker == "hikrobot" else ("BalanceRatioRaw", 255)
        yield _choice("BalanceRatioSelector", {"Red": 0, "Green": 1, "Blue": 2})
        yield (
            _register("BalanceRed")
            .replace("BalanceRedReg", "SelectedBalanceReg")
            .replace("<Length>", '<pIndex Offset="4">BalanceRatioSelectorReg</pIndex><Length>')
            .replace("WriteThrough", "NoCache")
        )
        yield _integer(name, "SelectedBalance", (1, highest))
    if maker == "imaging-source":
        yield _choice("OffsetAutoCenter", {"Off": 0, "On": 1})
        for offset, size in (("OffsetX", "Width"), ("OffsetY", "Height")):
            *_, node = _axis(size, offset, side, (1, 1))
            yield node.replace("TLParamsLocked", "OffsetAutoCenterReg")


def _switch(name):
    return f'<Boolean Name="{name}"><pValue>{name}Reg</pValue></Boolean>'


def _register(name):
    """Cached as on real cameras, so that a driver which reads back must ask for the truth."""
    return (
        f'<IntReg Name="{name}Reg"><Address>{REGISTERS[name]:#x}</Address><Length>4</Length>'
        "<AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>WriteThrough</Cachable>"
        "<Sign>Unsigned</Sign><Endianess>BigEndian</Endianess></IntReg>"
    )


def _axis(size, offset, side, steps):
    """Size and offset limit each other, so the order in which they are set matters."""
    for name, other, lowest, step in (
        (size, offset, steps[1], steps[1]),
        (offset, size, 0, steps[0]),
    ):
        yield _formula(f"{name}Limit", f"{side}-OTHER", OTHER=f"{other}Reg")
        yield (
            f'<Integer Name="{name}">{_LOCKED_WHILE_STREAMING}<pValue>{name}Reg</pValue>'
            f"<Min>{lowest}</Min><pMax>{name}Limit</pMax><Inc>{step}</Inc></Integer>"
        )


def _formula(name, formula, **variables):
    inputs = "".join(f'<pVariable Name="{k}">{node}</pVariable>' for k, node in variables.items())
    return f'<IntSwissKnife Name="{name}">{inputs}<Formula>{formula}</Formula></IntSwissKnife>'


def _integer(name, register, limits):
    return (
        f'<Integer Name="{name}"><pValue>{register}Reg</pValue>'
        f"<Min>{limits[0]}</Min><Max>{limits[1]}</Max></Integer>"
    )


def _real(name, register, limits, to_register="FROM", back="TO"):
    return (
        f'<Float Name="{name}"><pValue>{name}Converter</pValue>'
        f"<Min>{limits[0]}</Min><Max>{limits[1]}</Max></Float>"
        f'<Converter Name="{name}Converter">'
        '<pVariable Name="PERCENT">ReportedExposurePercentReg</pVariable>'
        f"<FormulaTo>{to_register}</FormulaTo><FormulaFrom>{back}</FormulaFrom>"
        f"<pValue>{register}Reg</pValue></Converter>"
    )


def _choice(name, values, locked=False):
    entries = "".join(
        f'<EnumEntry Name="{entry}"><Value>{value}</Value></EnumEntry>'
        for entry, value in values.items()
    )
    lock = _LOCKED_WHILE_STREAMING if locked else ""
    return f'<Enumeration Name="{name}">{lock}{entries}<pValue>{name}Reg</pValue></Enumeration>'


def _command(name, register, value):
    return (
        f'<Command Name="{name}"><ImposedAccessMode>WO</ImposedAccessMode>'
        f"<pValue>{register}Reg</pValue><CommandValue>{value}</CommandValue></Command>"
    )
