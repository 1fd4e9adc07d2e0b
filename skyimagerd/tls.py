"""Why a peer's certificate was refused, with what to do about it."""

import ssl

# OpenSSL's X509_V_ERR codes.
_WRONG_NAME = (62, 64)
_UNKNOWN_ISSUER = (2, 18, 19, 20, 21)
_OUT_OF_DATE = (9, 10)
# The codes of its strict checks, such as a missing keyUsage, which Python uses from 3.13.
_NOT_TO_THE_LETTER = range(78, 95)


def why_untrusted(error: ssl.SSLCertVerificationError) -> str:
    cause = f"its certificate is not trusted ({error.verify_message.rstrip('.')})"
    if error.verify_code in _WRONG_NAME:
        return f"{cause}; it must name the host as you give it, whatever ca_file holds"
    if error.verify_code in _UNKNOWN_ISSUER:
        return f"{cause}; give the authority that signed it as ca_file"
    if error.verify_code in _OUT_OF_DATE:
        return f"{cause}; check this computer's clock, or renew the certificate"
    if error.verify_code in _NOT_TO_THE_LETTER:
        return (
            f"{cause}; Python 3.13 and later want the extensions of RFC 5280, so make the "
            "authority's certificate again with -addext keyUsage=critical,keyCertSign, "
            "and the server's with a subjectAltName"
        )
    return cause
