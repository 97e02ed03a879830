//! A certificate's subject, and the ways in which RFC 4514, OpenSSL, Java and .NET write one.

use std::collections::BTreeSet;

use x509_cert::attr::AttributeTypeAndValue;
use x509_cert::der::asn1::{Any, ObjectIdentifier};
use x509_cert::der::{Decode as _, Tag, Tagged as _};
use x509_cert::name::RdnSequence;

/// What `openssl x509 -subject` starts its line with.
const PREFIX: &str = "subject=";
/// The names in use that `x509_cert` does not know.
const OTHER_NAMES: [(&str, &str); 13] = [
    ("E", "1.2.840.113549.1.9.1"),
    ("S", "2.5.4.8"),
    ("T", "2.5.4.12"),
    ("G", "2.5.4.42"),
    ("GENERATION", "2.5.4.44"),
    ("DNQ", "2.5.4.46"),
    ("role", "2.5.4.72"),
    ("organizationIdentifier", "2.5.4.97"),
    ("unstructuredName", "1.2.840.113549.1.9.2"),
    ("unstructuredAddress", "1.2.840.113549.1.9.8"),
    ("jurisdictionL", "1.3.6.1.4.1.311.60.2.1.1"),
    ("jurisdictionST", "1.3.6.1.4.1.311.60.2.1.2"),
    ("jurisdictionC", "1.3.6.1.4.1.311.60.2.1.3"),
];

/// In the certificate's order. Two spellings of one name compare equal, whatever type of string a value has.
#[derive(Debug, PartialEq)]
pub struct DistinguishedName(Vec<BTreeSet<(ObjectIdentifier, Value)>>);

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Value {
    Text(String),
    Other(Any),
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum BadName {
    #[error(
        "is not a distinguished name: write it as `openssl x509 -noout -subject -nameopt RFC2253 -in FILE` \
         prints it, such as CN=billing,O=Example"
    )]
    Malformed,
    #[error(
        "has the unknown attribute {0:?}: write it with numbers, as \
         `openssl x509 -noout -subject -nameopt RFC2253,oid -in FILE` prints it"
    )]
    UnknownAttribute(String),
}

impl DistinguishedName {
    pub fn from_der(der: &[u8]) -> Option<Self> {
        let names = RdnSequence::from_der(der).ok()?;
        let attribute = |it: &AttributeTypeAndValue| (it.oid, Value::of(&it.value));
        Some(Self(names.iter().map(|name| name.iter().map(attribute).collect()).collect()))
    }

    /// RFC 4514 writes the certificate's last attribute first, and so do Java and .NET. OpenSSL does so only with
    /// `-nameopt RFC2253`. Its other forms have slashes, spaces around `=`, or spaces after its prefix's commas.
    pub fn parse(text: &str) -> Result<Self, BadName> {
        let text = text.trim_start().trim_end_matches(['\r', '\n']);
        let after_prefix = text.strip_prefix(PREFIX).map(str::trim_start);
        let text = after_prefix.unwrap_or(text);
        let (separator, mut rest) =
            text.strip_prefix('/').map_or((b',', text), |rest| (b'/', rest));
        let (mut names, mut is_last_first) = (vec![BTreeSet::new()], separator == b',');
        loop {
            let (name, value) = rest.split_once('=').ok_or(BadName::Malformed)?;
            is_last_first &=
                !(name.ends_with(' ') || after_prefix.is_some() && name.starts_with(' '));
            let oid = oid_of(name.trim())?;
            let (value, after) =
                read_value(value.trim_start(), separator).ok_or(BadName::Malformed)?;
            names.last_mut().map(|attributes| attributes.insert((oid, value)));
            match after.as_bytes().first() {
                None => break,
                Some(b'+') => {}
                Some(_) => names.push(BTreeSet::new()),
            }
            rest = &after[1..];
        }
        if is_last_first {
            names.reverse();
        }
        Ok(Self(names))
    }

    pub fn is_reverse_of(&self, other: &Self) -> bool {
        self.0.iter().rev().eq(&other.0)
    }
}

impl Value {
    fn of(any: &Any) -> Self {
        let bytes = any.value();
        let text = match any.tag() {
            Tag::Utf8String | Tag::PrintableString | Tag::Ia5String | Tag::NumericString => {
                String::from_utf8(bytes.into()).ok()
            }
            // As OpenSSL reads it.
            Tag::TeletexString => Some(bytes.iter().copied().map(char::from).collect()),
            Tag::BmpString => {
                any.decode_as::<x509_cert::der::asn1::BmpString>().ok().map(|it| it.to_string())
            }
            _ => None,
        };
        text.map_or_else(|| Self::Other(any.clone()), Self::Text)
    }
}

fn oid_of(name: &str) -> Result<ObjectIdentifier, BadName> {
    if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || "-.".contains(c)) {
        return Err(BadName::Malformed);
    }
    let other = OTHER_NAMES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    let known = other.map_or(name.trim_start_matches("OID."), |(_, oid)| oid);
    let attribute = format!("{known}=").parse::<AttributeTypeAndValue>();
    attribute.map(|it| it.oid).map_err(|_| BadName::UnknownAttribute(name.into()))
}

/// The value that the text starts with, and the rest from the `+` or the separator that ends it.
fn read_value(text: &str, separator: u8) -> Option<(Value, &str)> {
    if let Some(quoted) = read_quoted(text).filter(|_| separator == b',') {
        return Some(quoted);
    }
    let (value, rest) = unescape(text, &[separator, b'+'])?;
    let written = &text[..text.len() - rest.len()];
    let value = match value
        .trim_end()
        .strip_prefix('#')
        .filter(|_| text.starts_with('#') && separator == b',')
    {
        Some(digits) => {
            let der: Option<Vec<_>> = digits.as_bytes().chunks(2).map(hex).collect();
            Value::of(&Any::from_der(&der?).ok()?)
        }
        // The spaces at its end count only if they are escaped.
        None if written.ends_with(' ') && !written.ends_with("\\ ") => {
            Value::Text(value.trim_end_matches(' ').into())
        }
        None => Value::Text(value),
    };
    Some((value, rest))
}

/// OpenSSL and Java put a value in quotes only if it needs them. Any other quotes are part of the name.
fn read_quoted(text: &str) -> Option<(Value, &str)> {
    let (value, rest) = unescape(text.strip_prefix('"')?, b"\"")?;
    let rest = rest.strip_prefix('"')?.trim_start();
    let needs_quotes = value.contains([',', '+', '=', '<', '>', '#', ';', '"', '\\'])
        || value.contains("  ")
        || value.trim() != value;
    (needs_quotes && (rest.is_empty() || rest.starts_with([',', '+'])))
        .then_some((Value::Text(value), rest))
}

/// The text up to the first of `ends` that is not escaped, and the rest.
fn unescape<'a>(text: &'a str, ends: &[u8]) -> Option<(String, &'a str)> {
    let (mut value, mut rest) = (Vec::new(), text.as_bytes());
    loop {
        let (byte, after) = match rest {
            [] => break,
            [end, ..] if ends.contains(end) => break,
            [b'\\', b'x', high, low, after @ ..] | [b'\\', high, low, after @ ..]
                if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() =>
            {
                (hex(&[*high, *low])?, after)
            }
            [b'\\', byte, after @ ..] | [byte, after @ ..] => (*byte, after),
        };
        value.push(byte);
        rest = after;
    }
    Some((String::from_utf8(value).ok()?, str::from_utf8(rest).ok()?))
}

fn hex(digits: &[u8]) -> Option<u8> {
    u8::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keys::testing::Workshop;

    /// With the certificate in `FILE`.
    fn issued(subject: &str, options: &str) -> (Workshop, DistinguishedName) {
        let workshop = Workshop::after(&format!(
            "printf 'oid_section=o\n[o]\nours=1.3.9999.1\n[req]\n{options}\n' > config
             openssl req -x509 -newkey ed25519 -noenc -keyout key -config config -utf8 -multivalue-rdn \
               -subj '{subject}' -outform DER -out FILE"
        ));
        let der = workshop.read("FILE");
        let (_, certificate) = x509_parser::parse_x509_certificate(&der).unwrap();
        (workshop, DistinguishedName::from_der(certificate.subject().as_raw()).unwrap())
    }

    #[test]
    fn a_subject_is_read_in_each_form_that_openssl_and_keytool_print() {
        let subjects = [
            ("/C=DE/O=Example/CN=gw", ""),
            ("/O=Example, Inc./OU=a+UID=b/CN=say \"hi\"; <x>", ""),
            ("/DC=com/DC=example/L=K\u{f6}ln/CN=\u{4e2d}", ""),
            ("/L=K\u{f6}ln/CN=\u{4e2d}", "string_mask=default"),
            (
                "/jurisdictionC=DE/jurisdictionST=BY/jurisdictionL=M/businessCategory=b/serialNumber=7/ST=s\
                 /organizationIdentifier=PSDGB-1/street=s/postalCode=1/title=t/GN=g/SN=s/initials=i/pseudonym=p\
                 /dnQualifier=q/description=d/name=n/generationQualifier=g/role=r/unstructuredName=u\
                 /unstructuredAddress=a/postOfficeBox=1/telephoneNumber=1/emailAddress=a@example.com/ours=x",
                "",
            ),
        ];
        for (subject, options) in subjects {
            let (workshop, name) = issued(subject, options);
            let print = "openssl x509 -noout -subject -in FILE -nameopt";
            let mut lines = ["RFC2253", "oneline", "RFC2253,oid", "oneline,-space_eq,-esc_msb"]
                .map(|form| workshop.run(&format!("{print} {form}")))
                .to_vec();
            lines.extend([&lines[0], &lines[1]].map(|line| line.replace(PREFIX, "")));
            if subject.is_ascii() || options.is_empty() {
                lines.push(workshop.run(&format!("{print} compat")));
            }
            if subject.is_ascii() {
                lines.push(workshop.run("keytool -printcert -file FILE | sed -n 's/^Owner: //p'"));
            }
            for line in lines {
                assert_eq!(DistinguishedName::parse(&line).as_ref(), Ok(&name), "{line}");
            }
        }
    }

    #[test]
    fn an_escaped_comma_stays_in_its_value_and_order_and_case_count() {
        let parse = |text| DistinguishedName::parse(text).unwrap();
        let name = parse("CN=billing,O=Example\\, Inc.");
        assert_eq!(name, parse("cn=billing, 2.5.4.10=Example\\2C Inc."));
        assert_eq!(name, parse("CN=billing, O=\"Example, Inc.\""));
        assert_ne!(name, parse("CN=Billing,O=Example\\, Inc."));
        assert_ne!(parse("CN=billing\\,O=Example"), parse("CN=billing,O=Example"));
        assert_ne!(parse("CN=billing+O=Example"), parse("CN=billing,O=Example"));
        for value in [r#"OOO "Romashka""#, r#""Romashka" OOO"#, r#""Romashka""#] {
            let parse =
                |value: &str| DistinguishedName::parse(&format!("CN=gw,O={value}")).unwrap();
            assert_eq!(parse(value), parse(&value.replace('"', "\\\"")));
            assert_ne!(parse(value), parse(&value.replace('"', "")));
        }
        assert_eq!(parse("CN=a ,O=b\\ "), parse("CN=a,O=b\\20"));
        let reverse = parse("O=Example\\, Inc.,CN=billing");
        assert!(name != reverse && name.is_reverse_of(&reverse));
    }

    #[test]
    fn the_command_that_a_refusal_advises_prints_what_is_accepted() {
        let (workshop, name) = issued("/INN=1234567890/O=Example/CN=gw", "");
        for text in ["gw", "CN=gw,", "Subject: CN=gw", "CN=#0c"] {
            assert_eq!(DistinguishedName::parse(text), Err(BadName::Malformed), "{text}");
        }
        let unknown =
            DistinguishedName::parse(&workshop.follow(BadName::Malformed, "")).unwrap_err();
        assert_eq!(unknown, BadName::UnknownAttribute("INN".into()));
        assert_eq!(DistinguishedName::parse(&workshop.follow(unknown, "")), Ok(name));
    }
}
