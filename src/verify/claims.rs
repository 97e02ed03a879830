//! Judging the claims of a token whose signature is good (RFC 7519, MicroProfile JWT).

use std::time::Duration;

use serde::Deserialize;

use super::Caller;
use super::error::{quoted, quoted_list};
use super::token::{Member, member, object};
use super::token_error::Fault;

/// What a token's claims must satisfy.
#[derive(Clone, Debug)]
pub struct Rules {
    pub issuer: Option<String>,
    /// Empty: any.
    pub audiences: Vec<String>,
    pub max_age: Option<Duration>,
    pub clock_skew: Duration,
    pub needs_iat: bool,
    pub allow_unnamed_caller: bool,
    /// Each group, and a role that it brings.
    pub mapped_roles: Vec<(String, String)>,
}

#[derive(Deserialize)]
struct Known<'a> {
    #[serde(borrow)]
    iss: Member<'a>,
    aud: Member<'a>,
    exp: Member<'a>,
    nbf: Member<'a>,
    iat: Member<'a>,
    upn: Member<'a>,
    preferred_username: Member<'a>,
    sub: Member<'a>,
    groups: Member<'a>,
    scope: Member<'a>,
}

impl Default for Rules {
    fn default() -> Self {
        Self {
            issuer: None,
            audiences: Vec::new(),
            max_age: None,
            clock_skew: Duration::from_secs(60),
            needs_iat: false,
            allow_unnamed_caller: false,
            mapped_roles: Vec::new(),
        }
    }
}

impl Rules {
    /// `now` is the time since the Unix epoch.
    pub fn judge(&self, json: String, now: Duration) -> Result<Caller, Fault> {
        let claims: Known = object("payload", &json)?;
        self.check_times(&claims, now.as_secs_f64())?;
        self.check_issuer(&claims)?;
        self.check_audience(&claims)?;
        let (name, roles) = (self.name(&claims)?, self.roles(&claims)?);
        let scope = self.granted("scope", claims.scope)?;
        Ok(Caller::new(name, roles, scope, json))
    }

    fn check_times(&self, claims: &Known, now: f64) -> Result<(), Fault> {
        let time = |name, claim| member::<f64>(name, "a number of seconds since 1970", claim);
        let expires = time("exp", claims.exp)?.ok_or(Fault::Missing("exp"))?;
        let issued = time("iat", claims.iat)?;
        let skew = self.clock_skew.as_secs_f64();
        if issued.is_some_and(|issued| issued > expires) {
            return Err(Fault::IssuedAfterExpiry);
        }
        if now - skew >= expires {
            return Err(Fault::Expired { seconds: (now - expires) as u64 });
        }
        if let Some(starts) = time("nbf", claims.nbf)?.filter(|starts| now + skew < *starts) {
            return Err(Fault::NotYetValid { seconds: (starts - now).ceil() as u64 });
        }
        match (issued.map(|issued| now - issued), self.max_age) {
            (None, limit) if self.needs_iat || limit.is_some() => Err(Fault::Missing("iat")),
            (Some(age), Some(limit)) if age - skew > limit.as_secs_f64() => {
                Err(Fault::TooOld { seconds: age as u64, allowed: limit.as_secs() })
            }
            _ => Ok(()),
        }
    }

    fn check_issuer(&self, claims: &Known) -> Result<(), Fault> {
        let Some(expected) = &self.issuer else { return Ok(()) };
        let found: String = member("iss", "a string", claims.iss)?.ok_or(Fault::Missing("iss"))?;
        if found == *expected {
            return Ok(());
        }
        Err(Fault::WrongIssuer { found: quoted(&found), expected: quoted(expected) })
    }

    fn check_audience(&self, claims: &Known) -> Result<(), Fault> {
        if self.audiences.is_empty() {
            return Ok(());
        }
        let found = strings("aud", claims.aud)?.ok_or(Fault::Missing("aud"))?;
        if found.iter().any(|audience| self.audiences.contains(audience)) {
            return Ok(());
        }
        let expected = quoted_list(&self.audiences);
        Err(Fault::WrongAudience { found: quoted_list(found), expected })
    }

    /// A mapping starts from the token's own groups, never from a role that another one added.
    fn roles(&self, claims: &Known) -> Result<Vec<String>, Fault> {
        let mut roles = self.granted("groups", claims.groups)?;
        let groups = roles.len();
        for (group, role) in &self.mapped_roles {
            if roles[..groups].contains(group) && !roles.contains(role) {
                roles.push(role.clone());
            }
        }
        Ok(roles)
    }

    fn granted(&self, name: &'static str, claim: Member) -> Result<Vec<String>, Fault> {
        match strings(name, claim) {
            Err(_) if self.allow_unnamed_caller => Ok(Vec::new()),
            granted => Ok(granted?.unwrap_or_default()),
        }
    }

    fn name(&self, claims: &Known) -> Result<String, Fault> {
        let preferred = claims.preferred_username;
        for (name, claim) in
            [("upn", claims.upn), ("preferred_username", preferred), ("sub", claims.sub)]
        {
            let value = match member::<String>(name, "a string", claim) {
                // As it is written, so that a long number is not rounded into another caller's.
                Err(_) if self.allow_unnamed_caller => {
                    claim.map(|raw| raw.get().to_owned()).filter(|text| text.parse::<f64>().is_ok())
                }
                value => value?,
            };
            if let Some(value) = value.filter(|value| !value.is_empty()) {
                return Ok(value);
            }
        }
        self.allow_unnamed_caller.then(String::new).ok_or(Fault::Nameless)
    }
}

/// An array of strings, or one string alone.
fn strings(name: &'static str, claim: Member) -> Result<Option<Vec<String>>, Fault> {
    const EXPECTED: &str = "a string or an array of strings";
    if claim.is_some_and(|raw| raw.get().starts_with('"')) {
        return Ok(member(name, EXPECTED, claim)?.map(|one| vec![one]));
    }
    member(name, EXPECTED, claim)
}
