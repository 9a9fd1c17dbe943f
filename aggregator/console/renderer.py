from django.forms.renderers import TemplatesSetting


class ConsoleRenderer(TemplatesSetting):
    form_template_name = "components/form.html"
