//! Replies: public documents that are rendered once, and errors.

use aws_lc_rs::digest::{SHA256, digest};
use http::header::{self, HeaderMap, HeaderValue};
use http::{Method, StatusCode};
use http_body_util::Full;
use hyper::body::Bytes;
use serde_json::json;

use crate::keys::encoding::base64url;

pub type Reply = http::Response<Full<Bytes>>;

const JSON: HeaderValue = HeaderValue::from_static("application/json");
const ANY: HeaderValue = HeaderValue::from_static("*");
const READ_METHODS: HeaderValue = HeaderValue::from_static("GET, HEAD, OPTIONS");

/// JSON that anyone may read and cache. Cloning it copies no bytes.
#[derive(Clone, PartialEq)]
pub struct Document {
    body: Bytes,
    etag: HeaderValue,
    cache_control: HeaderValue,
}

impl Document {
    /// The ETag derives from the content, so every replica gives the same.
    pub fn new(json: String, max_age: u64) -> Self {
        let value = |text: String| HeaderValue::try_from(text).unwrap_or(ANY);
        let hash = digest(&SHA256, json.as_bytes());
        Self {
            etag: value(format!("\"{}\"", base64url(&hash.as_ref()[..15]))),
            cache_control: value(format!("public, max-age={max_age}")),
            body: json.into(),
        }
    }

    pub fn body(&self) -> &[u8] {
        &self.body
    }

    pub fn reply(&self, method: &Method, request: &HeaderMap) -> Reply {
        match *method {
            Method::GET | Method::HEAD => {}
            Method::OPTIONS => return preflight(),
            _ => return not_allowed(),
        }
        let mut reply = Reply::default();
        *reply.headers_mut() = HeaderMap::with_capacity(6);
        if self.is_held_by(request) {
            *reply.status_mut() = StatusCode::NOT_MODIFIED;
        } else {
            *reply.body_mut() = self.body.clone().into();
            reply.headers_mut().insert(header::CONTENT_TYPE, JSON);
        }
        let headers = reply.headers_mut();
        headers.insert(header::ETAG, self.etag.clone());
        headers.insert(header::CACHE_CONTROL, self.cache_control.clone());
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, ANY);
        headers.insert(
            header::ACCESS_CONTROL_EXPOSE_HEADERS,
            const { HeaderValue::from_static("ETag") },
        );
        reply
    }

    /// `If-None-Match` compares weakly (RFC 9110, section 13.1.2): a proxy that compresses adds `W/`.
    fn is_held_by(&self, request: &HeaderMap) -> bool {
        let lists = request.get_all(header::IF_NONE_MATCH).into_iter();
        let mut tags = lists.filter_map(|list| list.to_str().ok()).flat_map(|list| list.split(','));
        tags.any(|tag| tag.trim() == "*" || tag.trim().trim_start_matches("W/") == self.etag)
    }
}

/// JSON that no cache may keep (RFC 6749, section 5.1).
pub fn private(status: StatusCode, json: impl Into<Bytes>) -> Reply {
    let mut reply = Reply::new(Full::new(json.into()));
    *reply.status_mut() = status;
    let headers = reply.headers_mut();
    headers.insert(header::CONTENT_TYPE, JSON);
    headers.insert(header::CACHE_CONTROL, const { HeaderValue::from_static("no-store") });
    headers.insert(header::PRAGMA, const { HeaderValue::from_static("no-cache") });
    reply
}

/// An error in OAuth's form. The description never holds text from the request.
pub fn error(status: StatusCode, code: &str, description: &str) -> Reply {
    let mut reply =
        private(status, json!({"error": code, "error_description": description}).to_string());
    if status == StatusCode::SERVICE_UNAVAILABLE {
        reply.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
    }
    reply
}

pub fn unavailable(description: &str) -> Reply {
    error(StatusCode::SERVICE_UNAVAILABLE, "temporarily_unavailable", description)
}

fn preflight() -> Reply {
    let mut reply = Reply::default();
    *reply.status_mut() = StatusCode::NO_CONTENT;
    reply.headers_mut().extend([
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, ANY),
        (header::ACCESS_CONTROL_ALLOW_METHODS, READ_METHODS),
        (header::ACCESS_CONTROL_ALLOW_HEADERS, ANY),
    ]);
    reply
}

fn not_allowed() -> Reply {
    let mut reply = error(StatusCode::METHOD_NOT_ALLOWED, "invalid_request", "use GET");
    reply.headers_mut().insert(header::ALLOW, READ_METHODS);
    reply
}
