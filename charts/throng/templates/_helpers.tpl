{{/*
Not derived from the release's name: the operator watches every namespace and elects no
leader, so a second release must fail on the ClusterRole's name and not fight the first.
*/}}
{{- define "throng.name" -}}
throng-operator
{{- end }}

{{- define "throng.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "throng.selector" -}}
app.kubernetes.io/name: throng
app.kubernetes.io/component: operator
{{- end }}

{{- define "throng.labels" -}}
{{ include "throng.selector" . }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end }}
