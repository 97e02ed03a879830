//! Which of the claims that a client sends may be signed, and what the server adds to them.

use serde_json::value::RawValue;

use super::json::{self, Members, Text};
use crate::api::token_issuer_sign::why_unlistable;
use crate::issuers::{Issuer, Names, SignRules};
use crate::keys::issued_at;
use crate::server::token::authenticate::Caller;
use crate::server::token::grant::{audiences, new_jti};
use crate::server::token::refusal::{Reason, Refusal};

/// The claims that verifiers take a caller's name from. MicroProfile prefers the others to `sub`.
const NAMING: [&str; 3] = ["sub", "upn", "preferred_username"];
/// OpenID Connect's limit for `sub`.
const LONGEST_NAME: usize = 255;
/// Room for what the server adds, so that a buffer seldom grows.
const USUAL_BYTES: usize = 256;

pub struct Approved {
    pub jti: String,
    /// Of the claims that were sent, with spaces between them.
    pub names: String,
    pub untimed: Untimed,
}

/// The start of a token's claims, up to and with the comma before its times.
pub struct Untimed(Vec<u8>);

impl Approved {
    pub fn check(issuer: &Issuer, caller: &Caller, claims: &str) -> Result<Self, Refusal> {
        let client = caller.client;
        let rules = client.sign.as_deref().ok_or_else(|| {
            Reason::SignNotGranted.because("the client has no sign: add that in the TokenIssuer")
        })?;
        let Members(members) = Members::of_claims(claims)?;
        if !members.iter().any(|(name, _)| name.0 == "sub") {
            return Err(Reason::Malformed.because("claims has no sub: say whom the token is for"));
        }

        let mut untimed = Vec::with_capacity(claims.len() + USUAL_BYTES);
        let (mut names, mut targets) = (String::with_capacity(claims.len()), Vec::new());
        untimed.push(b'{');
        for (index, (Text(name), value)) in members.iter().enumerate() {
            if name == "aud" {
                targets = asked_audiences(value)?;
            } else if name == "sub" || rules.claims.contains(name) {
                check_value(issuer, caller, rules, name, value)?;
                json::rewrite_member(&mut untimed, name, value)?;
            } else {
                return Err(unlisted(index + 1, name));
            }
            names.extend([if index == 0 { "" } else { " " }, name]);
        }

        let (aud, jti) = (audiences(issuer, client, &targets)?, new_jti()?);
        let iss = issuer.reservation.url.as_str();
        for (name, value) in
            [(r#""iss":"#, iss), (r#","client_id":"#, &client.id), (r#","jti":"#, &jti)]
        {
            untimed.extend_from_slice(name.as_bytes());
            json::write(&mut untimed, value);
        }
        untimed.extend_from_slice(br#","aud":"#);
        json::write(&mut untimed, &aud);
        untimed.push(b',');
        Ok(Self { jti, names, untimed: Untimed(untimed) })
    }
}

impl Untimed {
    pub fn finish(self, now: u64, exp: u64) -> serde_json::Result<Vec<u8>> {
        let Self(mut json) = self;
        for (name, time) in [(r#""iat":"#, issued_at(now, exp)), (r#","exp":"#, exp)] {
            json.extend_from_slice(name.as_bytes());
            serde_json::to_writer(&mut json, &time)?;
        }
        json.push(b'}');
        Ok(json)
    }
}

fn asked_audiences(aud: &RawValue) -> Result<Vec<Text<'_>>, Refusal> {
    let asked = match aud.get().starts_with('"') {
        true => text(aud).map(|only| vec![only]),
        false => texts(aud),
    };
    // An empty list would be taken for all of the client's.
    asked.filter(|asked| !asked.is_empty()).ok_or_else(|| {
        Reason::Malformed.because("aud must be a string, or a list of one or more strings")
    })
}

/// Holds the claims that say who a caller is, or what it may do, to what is the client's to give.
/// Case is ignored in the claim's name, as Go's JSON parser ignores it.
fn check_value(
    issuer: &Issuer,
    caller: &Caller,
    rules: &SignRules,
    name: &str,
    value: &RawValue,
) -> Result<(), Refusal> {
    let is = |known: &str| name.eq_ignore_ascii_case(known);
    if let Some(claim) = NAMING.into_iter().find(|known| is(known)) {
        check_name(issuer, caller, claim, value)
    } else if is("scope") {
        check_scope(&caller.client.scopes, value)
    } else if is("groups") {
        check_groups(&rules.groups, value)
    } else {
        Ok(())
    }
}

fn check_name(
    issuer: &Issuer,
    Caller { client, account }: &Caller,
    claim: &str,
    value: &RawValue,
) -> Result<(), Refusal> {
    // A proxy that puts the name in a header would trim it, or end it at a control character.
    let is_plain = |Text(name): &Text| {
        (1..=LONGEST_NAME).contains(&name.len())
            && name.trim() == name
            && !name.contains(char::is_control)
    };
    let Text(name) = text(value).filter(is_plain).ok_or_else(|| {
        Reason::Malformed.because(format!(
            "{claim} must be a string of 1 to {LONGEST_NAME} bytes, with no control character and no space at either end"
        ))
    })?;
    if name != account.as_deref().unwrap_or(&client.id) && issuer.reserves_subject(&name) {
        return Err(Reason::SubjectNotGranted.because(format!(
            "{claim} is another client's id or a ServiceAccount's name: give your users names that cannot be, such as user:alice"
        )));
    }
    Ok(())
}

fn check_scope(own: &Names, value: &RawValue) -> Result<(), Refusal> {
    let Text(scope) = text(value).ok_or_else(|| {
        Reason::Malformed.because("scope must be one string, with spaces between the scopes")
    })?;
    if scope.split(' ').all(|scope| scope.is_empty() || own.contains(scope)) {
        return Ok(());
    }
    Err(Reason::ScopeNotGranted.because("scope has one that is not among the client's scopes"))
}

fn check_groups(own: &Names, value: &RawValue) -> Result<(), Refusal> {
    let groups = texts(value)
        .ok_or_else(|| Reason::Malformed.because("groups must be a list of strings"))?;
    if groups.iter().all(|Text(group)| own.contains(group)) {
        return Ok(());
    }
    Err(Reason::ClaimNotGranted.because("groups has one that is not among the client's groups"))
}

/// The name is the caller's text, so the member is known by its place.
fn unlisted(place: usize, name: &str) -> Refusal {
    Reason::ClaimNotGranted.because(match why_unlistable(name) {
        Some(why) => format!("remove member {place} of claims: it cannot be in sign.claims, since {why}"),
        None => format!("member {place} of claims is not in the client's sign.claims: remove it, or list it there"),
    })
}

fn text(value: &RawValue) -> Option<Text<'_>> {
    serde_json::from_str(value.get()).ok()
}

fn texts(value: &RawValue) -> Option<Vec<Text<'_>>> {
    serde_json::from_str(value.get()).ok()
}
