//! Distributed Bellman-Ford to every centre in scope, with no loop at any moment and no counting to infinity.
//!
//! Invariant: a distance never rises while a neighbour may depend on it. A node that loses its last shortest
//! way to a centre takes its offer back with a query, and chooses again only when every neighbour has replied.
//! A neighbour that thereby loses its own last way does the same before it replies. This is Dijkstra and
//! Scholten's diffusing computation, as DUAL uses it. It spreads only to nodes whose distance has changed, needs
//! no sequence numbers, and lets a node forget every offer but the best.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::config::{HierarchyConfig, MAX_DECOMPOSITIONS};
use super::message::{ITEMS_PER_UPDATE, Message, News, Offer};
use super::routes::{Route, Routes};
use super::scales::{self, TOP_LEVEL};
use crate::counters::Limit;
use crate::scheme::Context;
use crate::{Address, Port, Time};

/// A search ends after one to two of these even if a neighbour has not replied. A silent link is closed in a
/// tenth of the time, so only a faulty neighbour takes so long.
const PATIENCE: Duration = Duration::from_secs(30);

/// A lost route, while the neighbours are being asked.
struct Search {
    waiting: BTreeSet<Port>,
    offers: BTreeMap<Port, Offer>,
    /// The neighbour whose query began this, and which waits for its end.
    asker: Option<Port>,
    began: Time,
}

pub(super) struct BellmanFord {
    me: Address,
    config: HierarchyConfig,
    pub(super) routes: Routes,
    /// This node as a centre, at distance 0.
    own: Offer,
    /// The neighbours that run the hierarchy.
    peers: BTreeSet<Port>,
    searches: BTreeMap<Address, Search>,
    /// Centres to offer to every peer, and peers to offer every centre, at the next `announce`.
    changed: Vec<Address>,
    newcomers: BTreeSet<Port>,
    /// Queries and replies, which go out at the end of each input.
    urgent: BTreeMap<Port, Vec<(Address, News)>>,
    /// An offer has been refused for want of room, and not asked for again.
    capped: bool,
    give_up_at: Option<Time>,
    pub(super) searches_begun: u64,
}

impl BellmanFord {
    pub(super) fn new(me: Address, config: HierarchyConfig) -> Self {
        Self {
            me,
            config,
            routes: Routes::default(),
            own: Offer {
                distance: 0,
                level: 0,
                parents: Vec::new(),
            },
            peers: BTreeSet::new(),
            searches: BTreeMap::new(),
            changed: Vec::new(),
            newcomers: BTreeSet::new(),
            urgent: BTreeMap::new(),
            capped: false,
            give_up_at: None,
            searches_begun: 0,
        }
    }

    pub(super) fn own(&self) -> &Offer {
        &self.own
    }

    pub(super) fn peers(&self) -> &BTreeSet<Port> {
        &self.peers
    }

    pub(super) fn is_capped(&self) -> bool {
        self.capped
    }

    /// Changes what this node announces of itself.
    pub(super) fn stand(&mut self, level: u8, parents: Vec<Address>) {
        if (level, &parents) != (self.own.level, &self.own.parents) {
            (self.own.level, self.own.parents) = (level, parents);
            self.changed.push(self.me);
        }
    }

    /// Has the next `announce` offer every centre on `port`, which is a peer from now on.
    pub(super) fn welcome(&mut self, port: Port) {
        self.peers.insert(port);
        self.newcomers.insert(port);
        self.routes.stir();
    }

    pub(super) fn handle_down(&mut self, cx: &mut Context<'_>, port: Port) {
        if !self.peers.remove(&port) {
            return;
        }
        self.newcomers.remove(&port);
        self.routes.stir();
        for search in self.searches.values_mut() {
            search.waiting.remove(&port);
            search.offers.remove(&port);
            search.asker.take_if(|asker| *asker == port);
        }
        for centre in self.routes.remove_port(port) {
            self.begin_search(cx, centre, None);
        }
        self.end_searches(cx, |search| search.waiting.is_empty());
        self.send_urgent(cx);
    }

    pub(super) fn handle_update(
        &mut self,
        cx: &mut Context<'_>,
        port: Port,
        items: Vec<(Address, News)>,
    ) {
        if !self.peers.contains(&port) {
            return;
        }
        for (centre, news) in items {
            self.handle_news(cx, port, centre, news);
        }
        self.send_urgent(cx);
    }

    fn handle_news(&mut self, cx: &mut Context<'_>, port: Port, centre: Address, news: News) {
        let (asks, replies) = (news == News::Query, matches!(news, News::Reply(_)));
        let offer = match news {
            News::Offer(offer) | News::Reply(Some(offer)) => self.admit(offer),
            News::Query | News::Reply(None) => None,
        };
        if let Some(search) = self.searches.get_mut(&centre) {
            match offer {
                Some(offer) => search.offers.insert(port, offer),
                None => search.offers.remove(&port),
            };
            if replies && search.waiting.remove(&port) && search.waiting.is_empty() {
                self.end_search(cx, centre);
            }
        } else if centre != self.me && self.weigh(cx, port, centre, offer) {
            return self.begin_search(cx, centre, asks.then_some(port));
        }
        if asks {
            self.reply(cx, port, centre);
        }
    }

    /// The offer, if it is in scope, without what this node has no use for.
    fn admit(&self, mut offer: Offer) -> Option<Offer> {
        if offer.level > TOP_LEVEL || offer.distance > self.config.scope(offer.level) {
            return None;
        }
        if offer.parents.len() > MAX_DECOMPOSITIONS {
            offer.parents = offer.parents[..MAX_DECOMPOSITIONS].to_vec();
        }
        Some(offer)
    }

    /// Takes what `port` now offers of a centre that is not being sought. Says whether that loses the route.
    fn weigh(
        &mut self,
        cx: &mut Context<'_>,
        port: Port,
        centre: Address,
        offer: Option<Offer>,
    ) -> bool {
        match (self.routes.get(centre).copied(), offer) {
            (None, None) => {}
            (None, Some(_)) if self.routes.len() >= self.config.max_entries() => {
                self.capped = true;
                cx.out.tally.limited(Limit::HierarchyEntries);
            }
            (Some(route), Some(offer)) if self.repeats(centre, &route, &offer) => {
                if let Some(next) = self.routes.next_hops(centre) {
                    next.insert(port);
                }
            }
            // At an equal distance the last word on a centre is taken: every shortest way ends on the true one.
            (route, Some(offer)) if route.is_none_or(|r| offer.distance <= r.distance) => {
                self.routes.adopt(centre, port, offer);
                self.changed.push(centre);
            }
            _ => {
                let next = self.routes.next_hops(centre);
                return next.is_some_and(|next| next.remove(port));
            }
        }
        false
    }

    fn repeats(&self, centre: Address, route: &Route, offer: &Offer) -> bool {
        (offer.distance, offer.level) == (route.distance, route.level)
            && offer.parents == self.routes.parents(centre)
    }

    fn begin_search(&mut self, cx: &mut Context<'_>, centre: Address, asker: Option<Port>) {
        for &port in &self.peers {
            let items = self.urgent.entry(port).or_default();
            items.push((centre, News::Query));
        }
        let search = Search {
            waiting: self.peers.clone(),
            offers: BTreeMap::new(),
            asker,
            began: cx.now,
        };
        self.searches.insert(centre, search);
        self.searches_begun += 1;
        self.give_up_at.get_or_insert(cx.now + PATIENCE);
    }

    fn end_searches(&mut self, cx: &mut Context<'_>, is_over: impl Fn(&Search) -> bool) -> usize {
        let over = self.searches.iter().filter(|(_, search)| is_over(search));
        let over: Vec<Address> = over.map(|(&centre, _)| centre).collect();
        for &centre in &over {
            self.end_search(cx, centre);
        }
        over.len()
    }

    fn end_search(&mut self, cx: &mut Context<'_>, centre: Address) {
        let Some(search) = self.searches.remove(&centre) else {
            return;
        };
        self.routes.remove(centre);
        for (port, offer) in search.offers {
            self.weigh(cx, port, centre, Some(offer));
        }
        if let Some(asker) = search.asker {
            self.reply(cx, asker, centre);
        }
        if self.searches.is_empty() {
            self.give_up_at = None;
        }
    }

    fn reply(&mut self, cx: &Context<'_>, port: Port, centre: Address) {
        let offer = self.standing(centre).and_then(|(offer, _)| {
            let link = cx.links.get(port)?;
            Some(across(&offer, link.cost))
        });
        let items = self.urgent.entry(port).or_default();
        items.push((centre, News::Reply(offer)));
    }

    /// What this node can offer of `centre`, and the peers that are nearer to it and so have no use for that.
    fn standing(&self, centre: Address) -> Option<(Offer, &[Port])> {
        if centre == self.me {
            return Some((self.own.clone(), &[]));
        }
        let route = self.routes.get(centre)?;
        let offer = Offer {
            distance: route.distance,
            level: route.level,
            parents: self.routes.parents(centre).to_vec(),
        };
        Some((offer, route.next.ports())).filter(|(_, next)| !next.is_empty())
    }

    fn send_urgent(&mut self, cx: &mut Context<'_>) {
        for (port, items) in std::mem::take(&mut self.urgent) {
            send(cx, port, items.into_iter());
        }
        // A peer that keeps changing its mind between announcements must not grow the list.
        if self.changed.len() > 2 * self.config.max_entries() {
            self.changed
                .retain(|&c| c == self.me || self.routes.get(c).is_some());
            self.changed.sort_unstable();
            self.changed.dedup();
        }
    }

    /// Sends the offers that have changed since the last call.
    pub(super) fn announce(&mut self, cx: &mut Context<'_>) {
        let newcomers = std::mem::take(&mut self.newcomers);
        let mut changed = std::mem::take(&mut self.changed);
        changed.sort_unstable();
        changed.dedup();
        let others = self.peers.difference(&newcomers);
        self.offer(cx, changed.into_iter(), others);
        if !newcomers.is_empty() {
            let centres = self.routes.iter().map(|(centre, _)| centre);
            self.offer(cx, centres.chain([self.me]), newcomers.iter());
        }
    }

    fn offer<'a>(
        &self,
        cx: &mut Context<'_>,
        centres: impl Iterator<Item = Address>,
        ports: impl Iterator<Item = &'a Port>,
    ) {
        let standings = centres.filter_map(|centre| Some((centre, self.standing(centre)?)));
        let standings: Vec<_> = standings.collect();
        let links = cx.links;
        for link in ports.filter_map(|&port| links.get(port)) {
            let items = standings
                .iter()
                .filter(|(_, (_, nearer))| !nearer.contains(&link.port))
                .map(|(centre, (offer, _))| (*centre, News::Offer(across(offer, link.cost))));
            send(cx, link.port, items);
        }
    }

    /// Asks again for what was refused, once there is room enough that the asking is not soon repeated.
    pub(super) fn refill(&mut self, cx: &mut Context<'_>) {
        if self.capped && self.routes.len() <= self.config.max_entries() * 7 / 8 {
            self.capped = false;
            self.routes.stir();
            for &port in &self.peers {
                cx.send(port, &Message::Hello);
            }
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Time> {
        self.give_up_at
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        let now = cx.now;
        if self.give_up_at.is_some_and(|at| at <= now) {
            self.give_up_at = Some(now + PATIENCE);
            for _ in 0..self.end_searches(cx, |search| now - search.began >= PATIENCE) {
                cx.out.tally.limited(Limit::HierarchySearch);
            }
            self.send_urgent(cx);
        }
    }
}

/// `offer` as it stands at the other end of a link.
fn across(offer: &Offer, cost: u32) -> Offer {
    let distance = offer.distance.saturating_add(cost);
    // Only members need a centre's parents, so a change of parent goes no further than they can be.
    let may_be_member = distance <= scales::radius(offer.level);
    Offer {
        distance,
        level: offer.level,
        parents: match may_be_member {
            true => offer.parents.clone(),
            false => Vec::new(),
        },
    }
}

fn send(cx: &mut Context<'_>, port: Port, items: impl Iterator<Item = (Address, News)>) {
    let mut items = items.peekable();
    while items.peek().is_some() {
        let update = items.by_ref().take(ITEMS_PER_UPDATE).collect();
        cx.send(port, &Message::Update(update));
    }
}
