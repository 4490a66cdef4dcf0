//! What the table of figures expands to: `Counts`, the structs of a summary, and `Figure`.

/// The type of a figure's field.
pub(super) trait Field {
    fn is_absent(&self) -> bool {
        false
    }
}

impl Field for u64 {}

impl Field for f64 {}

impl<T> Field for Option<T> {
    fn is_absent(&self) -> bool {
        self.is_none()
    }
}

/// The top of `figures.rs` says what a row is made of.
macro_rules! figures {
    (
        $(#[$counts_meta:meta])*
        Counts { $($(#[$other_doc:meta])* $other:ident,)* }

        $($(#[$section_doc:meta])*
        $section:ident: $Section:ident {
            $($(#[$doc:meta])*
            $field:ident: $Type:ty $(= counts.$counter:ident)? => $Figure:ident {
                name: $name:literal, unit: $unit:ident, category: $category:ident,
                $(report: $report:literal,)?
                $(terminal: $terminal:literal,)?
                $(hides_zero: $hides_zero:literal,)?
                $(share_of: $share_of:ident,)?
                $(needs_deliveries: $needs_deliveries:literal,)?
                $(needs_stamps: $needs_stamps:literal,)?
                $(better: $better:ident, $(main: $main:literal,)?)?
                $(metric: $metric:literal,)?
            })*
        })*
    ) => {
        counts! {
            $(#[$counts_meta])*
            Counts {
                $($($(
                    #[doc = concat!("Behind `", stringify!($section), ".", $name, "`.")]
                    $counter,
                )?)*)*
                $($(#[$other_doc])* $other,)*
            }
        }

        $(
            $(#[$section_doc])*
            #[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
            #[serde(default)]
            #[non_exhaustive]
            pub struct $Section {
                $(
                    $(#[$doc])*
                    #[serde(rename = $name, skip_serializing_if = "Field::is_absent")]
                    pub $field: $Type,
                )*
            }
        )*

        impl Summary {
            /// With only the figures that are a counter.
            pub(crate) fn counted(counts: &Counts) -> Self {
                let mut summary = Self::default();
                $($($(summary.$section.$field = counts.$counter.into();)?)*)*
                summary
            }
        }

        /// A figure of a [`Summary`], other than a latency.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Figure {
            $($($(#[$doc])* $Figure,)*)*
        }

        impl Figure {
            /// In the order of a result.
            pub const ALL: &[Self] = &[$($(Self::$Figure,)*)*];

            /// Its name in results and thresholds, such as `messages.lost`.
            pub fn path(self) -> &'static str {
                match self {
                    $($(Self::$Figure => concat!(stringify!($section), ".", $name),)*)*
                }
            }

            pub fn unit(self) -> Unit {
                match self {
                    $($(Self::$Figure => Unit::$unit,)*)*
                }
            }

            pub fn category(self) -> Category {
                match self {
                    $($(Self::$Figure => Category::$category,)*)*
                }
            }

            pub(super) fn stored(self, summary: &Summary) -> Option<Value> {
                match self {
                    $($(Self::$Figure => {
                        let section: Option<&$Section> = (&summary.$section).into();
                        let value: Option<_> = section?.$field.into();
                        value.map(Value::$unit)
                    })*)*
                }
            }

            /// Its counter, if it is one.
            pub fn count(self, counts: &Counts) -> Option<u64> {
                match self {
                    $($($(Self::$Figure => Some(counts.$counter),)?)*)*
                    _ => None,
                }
            }

            pub fn report_label(self) -> Option<&'static str> {
                match self {
                    $($($(Self::$Figure => Some($report),)?)*)*
                    _ => None,
                }
            }

            pub fn terminal_label(self) -> Option<&'static str> {
                match self {
                    $($($(Self::$Figure => Some($terminal),)?)*)*
                    _ => None,
                }
            }

            /// The name and the help of its Prometheus counter.
            pub fn metric(self) -> Option<(&'static str, &'static str)> {
                match self {
                    $($($(Self::$Figure => Some((
                        concat!("throng_", stringify!($section), "_", stringify!($field)),
                        $metric,
                    )),)?)*)*
                    _ => None,
                }
            }

            pub(super) fn hides_zero(self) -> bool {
                match self {
                    $($($(Self::$Figure => $hides_zero,)?)*)*
                    _ => false,
                }
            }

            pub(crate) fn share_of(self) -> Option<Self> {
                match self {
                    $($($(Self::$Figure => Some(Self::$share_of),)?)*)*
                    _ => None,
                }
            }

            pub(crate) fn needs_stamps(self) -> bool {
                match self {
                    $($($(Self::$Figure => $needs_stamps,)?)*)*
                    _ => false,
                }
            }

            pub(crate) fn needs_deliveries(self) -> bool {
                match self {
                    $($($(Self::$Figure => $needs_deliveries,)?)*)*
                    _ => false,
                }
            }

            /// Nothing if it is not compared.
            pub(crate) fn better(self) -> Option<Better> {
                match self {
                    $($($(Self::$Figure => Some(Better::$better),)?)*)*
                    _ => None,
                }
            }

            pub(crate) fn is_main(self) -> bool {
                match self {
                    $($($($(Self::$Figure => $main,)?)?)*)*
                    _ => false,
                }
            }
        }
    };
}
pub(super) use figures;
