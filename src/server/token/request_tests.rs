use base64::prelude::{BASE64_STANDARD, Engine as _};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const GRANT: &str = "grant_type=client_credentials";

fn is_client(id: &str) -> bool {
    ["urn:shop", "urn:shop:billing"].contains(&id)
}

fn headers(basic: Option<&str>) -> HeaderMap {
    let mut headers = HeaderMap::new();
    headers.insert(CONTENT_TYPE, format!("{FORM}; charset=UTF-8").parse().unwrap());
    if let Some(pair) = basic {
        let value = format!("basic {}", BASE64_STANDARD.encode(pair));
        headers.insert(AUTHORIZATION, value.parse().unwrap());
    }
    headers
}

fn refusal(basic: Option<&str>, body: &str) -> Option<Reason> {
    TokenRequest::parse(Endpoint::Token, &headers(basic), body.as_bytes(), is_client)
        .err()
        .map(|refusal| refusal.reason)
}

/// Whether the request can be read as giving this id and this secret.
fn offers(basic: Option<&str>, body: &str, id: &str, secret: &str) -> bool {
    let Ok(TokenRequest { client_id: Some(ids), proof: Proof::Secret(secrets), .. }) =
        TokenRequest::parse(Endpoint::Token, &headers(basic), body.as_bytes(), is_client)
    else {
        return false;
    };
    ids.iter().any(|found| found == id) && secrets.iter().any(|found| found == secret)
}

fn encoded(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

#[test]
fn basic_credentials_are_split_after_the_longest_id_of_a_client() {
    assert!(offers(Some("urn:shop:billing:a:b"), GRANT, "urn:shop:billing", "a:b"));
    assert!(offers(Some("urn:shop:a:b"), GRANT, "urn:shop", "a:b"));
    assert!(offers(Some("urn%3Ashop:billing:a"), GRANT, "urn:shop", "billing:a"));
    assert!(offers(Some("reports:a:b"), GRANT, "reports", "a:b"));
    let named = format!("{GRANT}&client_id=urn:shop");
    assert!(offers(Some("urn:shop:billing:a"), &named, "urn:shop", "billing:a"));
}

#[test]
fn an_empty_parameter_is_absent() {
    let body = format!("{GRANT}&grant_type=&scope=&client_secret=&resource=&client_id=");
    let request = TokenRequest::parse(
        Endpoint::Token,
        &headers(Some("billing:")),
        body.as_bytes(),
        is_client,
    )
    .ok()
    .unwrap();
    let Wanted::Grant(grant) = request.wanted else { panic!("it is no grant") };
    assert!(grant.scope.is_none() && grant.targets.is_empty());
    assert!(matches!(request.proof, Proof::None));
    assert_eq!(request.client_id.unwrap().decoded, "billing");
}

#[test]
fn a_request_that_says_two_things_is_malformed() {
    for (basic, rest) in [
        (Some("a:s"), "client_secret=s"),
        (Some("a:s"), "client_id=b"),
        (None, "client_assertion=x"),
        (None, "client_assertion=x&client_assertion_type=saml"),
    ] {
        assert_eq!(refusal(basic, &format!("{GRANT}&{rest}")), Some(Reason::Malformed), "{rest}");
    }
    assert_eq!(refusal(Some("a:s"), &format!("{GRANT}&client_id=a")), None);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn credentials_arrive_intact_by_form_and_by_basic_encoded_or_not(
        id in "[!-9;-~]{1,20}",
        secret in "[ -~éß😀%+&=:]{1,40}",
    ) {
        let (safe_id, safe_secret) = (encoded(&id), encoded(&secret));
        let form = format!("{GRANT}&client_id={safe_id}&client_secret={safe_secret}");
        let pairs = [format!("{safe_id}:{safe_secret}"), format!("{id}:{secret}")];
        prop_assert!(offers(None, &form, &id, &secret));
        prop_assert!(pairs.iter().all(|pair| offers(Some(pair), GRANT, &id, &secret)));
    }

    #[test]
    fn only_a_target_may_be_repeated(
        name in "scope|client_id|client_secret|resource|audience|[a-z]{1,8}",
        values in ["\\PC{1,9}", "\\PC{1,9}"],
    ) {
        let body = format!("{name}={}&{GRANT}&{name}={}", encoded(&values[0]), encoded(&values[1]));
        let targets = TokenRequest::parse(Endpoint::Token, &headers(None), body.as_bytes(), is_client).ok().and_then(|found| match found.wanted {
            Wanted::Grant(grant) => Some(grant.targets),
            Wanted::Signature(_) => None,
        });
        let may_repeat = name == "resource" || name == "audience";
        prop_assert_eq!(targets, may_repeat.then(|| values.map(Cow::from).to_vec()));
    }

    /// RFC 6749, section 5.2, limits the characters of `error_description`.
    #[test]
    fn no_bytes_panic_or_find_their_way_into_a_refusal(
        start in "(grant_type=client_credentials&)?((client_id|client_secret|client_assertion|grant_type|scope)=[%+\"é\\\\&=2F]{0,6}&){0,4}",
        junk in prop::collection::vec(any::<u8>(), 0..40),
        basic in prop::option::of("[\"é%:+a]{0,8}"),
    ) {
        let body = [start.as_bytes(), &junk].concat();
        if let Err(Refusal { cause, .. }) = TokenRequest::parse(Endpoint::Token, &headers(basic.as_deref()), &body, is_client) {
            prop_assert!(cause.bytes().all(|byte| matches!(byte, b' '..=b'~') && !b"\"\\".contains(&byte)));
        }
    }
}

#[test]
fn parameters_are_counted_before_they_are_read() {
    let with = |count: usize| format!("{GRANT}{}", "&audience=a".repeat(count - 1));
    assert_eq!(refusal(None, &with(MOST_PARAMETERS)), None);
    assert_eq!(refusal(None, &with(MOST_PARAMETERS + 1)), Some(Reason::Malformed));
}
