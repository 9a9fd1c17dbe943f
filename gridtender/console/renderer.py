from django.forms.renderers import TemplatesSetting


class ConsoleRenderer(TemplatesSetting):
    form_template_name = "console/components/form.html"
