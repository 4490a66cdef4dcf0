//! What the dashboard answers.

use std::net::IpAddr;
use std::sync::Arc;

use anyhow::Result;
use axum::Router;
use axum::extract::{Path, Request, State};
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, HOST, X_CONTENT_TYPE_OPTIONS};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::{self, Next};
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::get;
use tokio::task::block_in_place;

use super::store::{Entry, RunStore};
use super::{files, pages};
use crate::process::exit::is_invalid;

type Shared = State<Arc<dyn RunStore>>;

pub(crate) fn router(store: Arc<dyn RunStore>) -> Router {
    Router::new()
        .route("/", get(index))
        .route("/runs/{*path}", get(run))
        .fallback(async || missing("There is no such page."))
        .layer(middleware::from_fn(only_for_this_machine))
        .with_state(store)
}

/// A web site can point its own name at 127.0.0.1, and could then read results with the user's rights.
async fn only_for_this_machine(request: Request, next: Next) -> Response {
    let authority = request.headers().get(HOST).and_then(|host| host.to_str().ok()?.parse().ok());
    let is_local = authority.is_some_and(|authority: Authority| {
        let host = authority.host().trim_matches(['[', ']']);
        host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
    });
    if !is_local {
        return (StatusCode::FORBIDDEN, "Open the dashboard as localhost or 127.0.0.1.\n")
            .into_response();
    }
    let mut response = next.run(request).await;
    let headers = [(X_CONTENT_TYPE_OPTIONS, "nosniff"), (CACHE_CONTROL, "no-store")];
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

async fn index(State(store): Shared) -> Html<String> {
    Html(pages::index(&store.title(), store.listing().await))
}

/// Only what is listed can be asked for, so no path leads out of a folder.
async fn run(State(store): Shared, Path(path): Path<String>) -> Response {
    let listing = store.listing().await;
    let find = |id: &str| listing.entries.iter().find(|entry| entry.id.join("/") == id);
    if let Some(entry) = find(&path) {
        return Redirect::temporary(&pages::url(entry)).into_response();
    }
    let Some((entry, file)) = path.rsplit_once('/').and_then(|(id, file)| Some((find(id)?, file)))
    else {
        return missing("There is no such run. It may have been deleted.");
    };
    answer(&*store, entry, file, &listing.problems).await.unwrap_or_else(|error| {
        if is_invalid(&error) {
            return missing(&error.to_string());
        }
        // The page tries again, since a cluster may be away only for a moment.
        (StatusCode::BAD_GATEWAY, Html(pages::problem(&format!("{error:#}"), true))).into_response()
    })
}

async fn answer(
    store: &dyn RunStore,
    entry: &Entry,
    file: &str,
    problems: &[String],
) -> Result<Response> {
    match (file, entry.has_result) {
        ("", false) => Ok(Html(block_in_place(|| pages::status(entry, problems))?).into_response()),
        ("", true) => {
            let loaded = store.open(&entry.id, false).await?;
            Ok(Html(block_in_place(|| pages::report(entry, &loaded))?).into_response())
        }
        (_, false) => Ok(missing("The run has no result yet, or ended without one.")),
        (name, true) => {
            let Some(file) = files::named(entry, name) else {
                return Ok(missing("The run has no such file. Its page lists those that it has."));
            };
            let loaded = store.open(&entry.id, file.format.needs_raw_log()).await?;
            let text = block_in_place(|| file.format.render(&[loaded]))?;
            Ok(([(CONTENT_TYPE, file.media_type)], text).into_response())
        }
    }
}

fn missing(why: &str) -> Response {
    (StatusCode::NOT_FOUND, Html(pages::problem(why, false))).into_response()
}
